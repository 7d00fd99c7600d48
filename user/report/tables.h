/* A report's tables of processes, mappings and binaries. */
#ifndef REPORT_TABLES_H
#define REPORT_TABLES_H

#include "report/page_index.h"

struct table_options {
	uint64_t snapshots;
	bool knows_heat; /* no reference was dropped */
	bool knows_all;	 /* every touched page is in the trace */
	const char *root;
};

/* Each adds its tables to the report. */
int describe_processes(const struct page_index *page_index, const struct table_options *options,
		       json_t *report);
/* Processes with one name are one program. */
int describe_programs(const struct page_index *page_index, json_t *report);
int describe_mappings(const struct page_index *page_index, const struct table_options *options,
		      json_t *report);
int describe_binaries(const struct page_index *page_index, const struct table_options *options,
		      json_t *report);

/* Lists the indexes of the `most` largest weights, largest first. It consumes `weights`. */
int rank_largest(struct u64s *weights, size_t most);

#endif
