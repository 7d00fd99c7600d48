/* What `sim` and `compare` share: their options, and printing rows as CSV or JSON. */
#ifndef CLI_RESULTS_H
#define CLI_RESULTS_H

#include "cli/cli.h"
#include "sim/plan.h"

struct sim_arguments {
	struct plan plan;
	const char *policies;
	bool csv, json;
};

extern const struct option_spec sim_options[];

/* Parses the command line, and completes the plan. */
char **parse_sim_arguments(int argc, char **argv, const struct syntax *syntax,
			   struct sim_arguments *arguments, struct pagetrail_options *reading);
/* A row with its policy and size. */
json_t *result_row(const struct result *result);
/* Prints the values of an object as a row of CSV, after its keys if `with_header`. */
void print_csv_row(json_t *row, bool with_header);
const char *setting_unit(const struct result *result);
struct label show_setting(const struct result *result);
/* Warns once for each reason that puts a row out of range. */
void warn_of_range(const struct simulation *simulation);

#endif
