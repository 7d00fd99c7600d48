// The document that report.c builds. docs/report.md describes it.
interface Series {
  window: number;
  median_pages: number;
  p95_pages: number;
  peak_pages: number;
  margin_pages: number|null;
  series: (number|null)[]
}
interface CurvePoint {
  pages: number;
  faults: number;
  rate: number
}
interface Band {
  name: string;
  space: number|null;
  pages: number;
  folded: boolean;
  rows: [string, string, string][]
}
interface Part {
  offset: string;
  pages: number;
  share: number;
  sections: string[];
  symbols: string[];
  symbol_count: number
}
interface Process {
  space: number;
  pid: number;
  name: string;
  snapshots: number;
  touched_pages: number;
  mean_working_set_pages: number;
  peak_working_set_pages: number;
  peak_resident_pages: number|null;
}
interface Mapping {
  shared: boolean;
  pid: number|null;
  name: string;
  start: string;
  mapped_pages: number|null;
  touched_pages: number;
  mean_working_set_pages: number|null;
}
interface Binary {
  path: string;
  build_id: string;
  symbols_note: string|null;
  mapped_pages: number;
  touched_pages: number;
  sections: {name: string; bytes: number; touched_bytes: number}[];
  hottest: Part[];
  never_touched: Part[];
}
interface Kinds {
  pages: number;
  anonymous_pages: number|null;
  file_pages: number|null;
  margin_pages: number|null;
}
interface Offload extends Kinds {
  idle_ns: number;
  refaults_per_minute: number;
  anonymous_refaults_per_minute: number|null;
  file_refaults_per_minute: number|null;
  refaults_margin: number|null;
  refault_share: number|null;
  judged_ns: number;
  recommended: boolean;
}
interface IdleAge extends Kinds {
  from_ns: number;
  to_ns: number|null;
}
interface TraceReport {
  name: string;
  page_size: number;
  reduced: boolean;
  trace: {pages: number; snapshots: number; original_references: number; notes: string[]};
  warnings: string[];
  remarks: string[];
  facts: [string, string][];
  axis: {unit: string; start: number; length: number; columns: number};
  limit: {with_swap: number; without_swap: number; fault_rate: number; host_has_swap: boolean}|null;
  memory: {
    anonymous_pages: number; shared_pages: number; file_pages: number; kernel_pages: number;
    unseen_cache_pages: number
  }|null;
  programs: {name: string; processes: number; touched_pages: number; largest_resident_pages: number | null}[];
  memory_needed: {fault_rate: number; pages: number; at_most: boolean; margin_pages: number | null}[];
  fault_curves: {
    reliable_from: number; lru_accuracy: string; opt_accuracy: string; lru: CurvePoint[]; opt: CurvePoint[]
  };
  working_set: Series[];
  resident: (Series&{last_pages: number})|null;
  untouched:
      {window: number|null; pages: number | null; mean_pages: number | null; margin_pages: number | null}[];
  offload: Offload[];
  offload_notes: string[];
  idle_ages: IdleAge[];
  processes: Process[];
  process_count: number;
  mappings: Mapping[];
  mapping_count: number;
  binaries: Binary[];
  heatmap: {shows: string; levels: number; decades: number; bands: Band[]};
}

interface Scale {
  low: number;
  high: number;
  log: boolean;
  ticks: number[];
  show: (value: number) => string
}
interface Line {
  name: string;
  colour: string;
  points: [number, number|null][]
}
interface View {
  left: number;
  right: number;
  top: number;
  bottom: number
}
interface Placed {
  band: Band;
  top: number;
  bottom: number;
  image: HTMLCanvasElement
}
