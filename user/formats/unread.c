#include "formats/unread.h"

#include "base/bytes.h"
#include "formats/cells.h"
#include "formats/champsim.h"
#include "formats/table.h"

/* The offset of a mark that may lie anywhere in the sample. */
#define ANYWHERE SIZE_MAX

#define DRMEMTRACE                                                                               \
	"one of drmemtrace's binary files; make text of it with drrun -t drmemtrace -tool view " \
	"-indir DIRECTORY 2>trace.txt"
#define DAMON                                                                                   \
	"a DAMON record, which estimates the use of regions and does not say which pages were " \
	"touched; it cannot be converted, so trace the process with pagetrail record"
#define TRACECONV(type) "; convert it with libCacheSim's traceConv FILE " type " -o OUTPUT"
#define WORKBOOK "a spreadsheet; save it as CSV"

struct signature {
	size_t offset;
	const char *mark;
	size_t size;
	const char *description;
};

#define MARK(bytes) bytes, sizeof(bytes) - 1

static const struct signature binaries[] = {
	{ 0, MARK("PERFILE2"),
	  "perf's binary data; make text of it with perf script -F +pid,+addr -i FILE" },
	{ 0, MARK("damon_recfmt_ver"), DAMON },
	{ 0, MARK("\xf0\xde\xbc\x9a\x78\x56\x34\x12"),
	  "one of libCacheSim's lcs traces" TRACECONV("lcs") },
	/* The name of a zip archive's first member is at 30. */
	{ 30, MARK("chunk.0000"), DRMEMTRACE },
	{ 30, MARK("[Content_Types].xml"), WORKBOOK },
	{ 30, MARK("mimetypeapplication/vnd.oasis"), WORKBOOK },
	{ 0, MARK("\xd0\xcf\x11\xe0"), WORKBOOK },
	{ 0, MARK("PK\3\4"),
	  "a zip archive; pipe the trace from unzip -p FILE, or save a spreadsheet as CSV" },
	{ 0, MARK("7z\xbc\xaf"), "a 7-Zip archive; pipe the trace from 7z e -so FILE" },
	{ 0, MARK("\4\x22\x4d\x18"), "compressed with lz4; pipe it from lz4 -dc FILE" },
	{ 0, MARK("\xff\6\0\0sNaPpY"), "compressed with snappy, and may be " DRMEMTRACE },
	{ 0, MARK("\x1f\x9d"), "compressed with compress; pipe it from gzip -dc FILE" },
	{ 257, MARK("ustar\0"), "a tar archive; pipe the trace from tar -xOf FILE" },
	{ 257, MARK("ustar  \0"), "a tar archive; pipe the trace from tar -xOf FILE" },
	{ 0 },
};

static const struct signature texts[] = {
	{ ANYWHERE, MARK("damon_aggregated:"), DAMON },
	{ ANYWHERE, MARK("\"nr_accesses\""), DAMON },
	{ ANYWHERE, MARK("\"kdamond_idx\""), DAMON },
	{ 0, MARK("base_time_absolute:"), DAMON },
	{ 0 },
};

/* Nothing in these says what they are, so the user must. */
static const struct known_table {
	const char *owner;
	size_t cells;
	const char *columns;
} tables[] = {
	{ "CloudPhysics'", 5, "address=lbn,time_s=time,op=op,size=size" },
	{ "MSR Cambridge's", 7, "address=5,time_100ns=1,op=4,size=6" },
	{ "Twitter's cache", 7, "key=2,time_s=1,op=6,size=4" },
};

static bool has_signature(const struct input *input, const struct signature *signature)
{
	size_t available = input_available(input);

	if (available < signature->size)
		return false;
	if (signature->offset == ANYWHERE)
		return memmem(input->at, MIN(available, SAMPLE_BYTES), signature->mark,
			      signature->size);
	return available - signature->size >= signature->offset &&
	       !memcmp(input->at + signature->offset, signature->mark, signature->size);
}

static int refuse(const char *description)
{
	return fail(EBADMSG, "it is %s", description);
}

static int refuse_listed(const struct input *input, const struct signature *signature)
{
	for (; signature->mark; signature++)
		if (has_signature(input, signature))
			return refuse(signature->description);
	return 0;
}

/* A raw file's entries have their type in the top 3 bits: 6 for its header, then 2 for a thread. */
static bool is_raw_drmemtrace(const struct input *input)
{
	return input_available(input) >= 16 && input->at[7] >> 5 == 6 && input->at[15] >> 5 == 2 &&
	       !load_le16(input->at + 4) && !load_le16(input->at + 12);
}

/* An entry is a u16 type, a u16 size and a u64. The first has the version of the format. */
bool is_drmemtrace(const struct input *input)
{
	enum {
		THREAD = 22,
		HEADER = 25,
		MARKER = 28
	};

	return input_available(input) >= 24 && load_le32(input->at) == HEADER &&
	       load_le64(input->at + 4) < 256 &&
	       (load_le16(input->at + 12) == THREAD || load_le16(input->at + 12) == MARKER);
}

/* Every record of a vscsi trace has the version of its layout, in one byte. */
static bool is_vscsi(const struct input *input, uint8_t version, size_t offset, size_t record_size)
{
	size_t count = MIN(input_available(input), SAMPLE_BYTES) / record_size;

	for (size_t i = 0; i < count; i++)
		if (input->at[i * record_size + offset] != version)
			return false;
	return count >= 2;
}

int refuse_known_binary(const struct input *input)
{
	TRY(refuse_listed(input, binaries));
	if (is_drmemtrace(input) || is_raw_drmemtrace(input))
		return refuse(DRMEMTRACE);
	if (is_vscsi(input, 1, 15, 32) || is_vscsi(input, 2, 3, 40))
		return refuse("a vscsi trace of a VMware disk" TRACECONV("vscsi"));
	if (champsim_has_records_of(input, CLOUDSUITE_RECORD_SIZE))
		return refuse("a ChampSim trace in the CloudSuite layout; pagetrail reads only the "
			      "usual records of 64 bytes");
	return 0;
}

/* Whether most lines have the table's count of cells, and fit its columns. */
static bool is_table(const struct input *input, const struct known_table *table)
{
	struct column_choice choice;
	struct preview preview;
	struct lines *lines = preview_lines(&preview, input, SAMPLE_BYTES);
	struct layout layout;
	size_t fitting = 0, others = 0;
	struct span line;
	struct row row;

	if (columns_parse(table->columns, &choice) < 0 ||
	    columns_locate(input, &choice, &layout) < 0)
		return false;
	layout.base = 10;
	layout.time_unit_ns = 1;
	while (lines_next(lines, &line) > 0) {
		if (parse_line(&layout, line, &row) &&
		    count_cells(line, layout.delimiter) == table->cells)
			fitting++;
		else
			others++;
	}
	return fitting > others;
}

int refuse_known_text(const struct input *input)
{
	return refuse_listed(input, texts);
}

int refuse_idle_lackey(const struct input *input)
{
	static const struct signature banner = { ANYWHERE,
						 MARK("== Lackey, an example Valgrind tool") };
	const struct layout layout = { .format = &format_lackey, .base = 16 };
	struct preview preview;
	struct lines *lines = preview_lines(&preview, input, SAMPLE_BYTES);
	struct span line;
	struct row row;

	if (!input->finished || input_available(input) > SAMPLE_BYTES ||
	    !has_signature(input, &banner))
		return 0;
	while (lines_next(lines, &line) > 0)
		if (parse_line(&layout, line, &row))
			return 0;
	return fail(ENODATA, "it is lackey's output, but holds no references; run valgrind "
			     "--tool=lackey with --trace-mem=yes");
}

int refuse_known_table(const struct input *input)
{
	for (size_t i = 0; i < ARRAY_SIZE(tables); i++)
		if (is_table(input, &tables[i]))
			return fail(
				EBADMSG,
				"it looks like one of %s traces; if so, read it with --columns %s",
				tables[i].owner, tables[i].columns);
	return 0;
}
