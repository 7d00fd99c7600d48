#include "cli/results.h"

static int parse_share(const char *text, void *target)
{
	TRY(parse_real(text, target));
	return *(double *)target <= 1 ? 0 : fail(EINVAL, "it must be from 0 to 1");
}

static int option_length(const char *text, void *target)
{
	return parse_length(text, target);
}

#define SIM_OPTION(...) OPTION(struct sim_arguments, __VA_ARGS__)

const struct option_spec sim_options[] = {
	SIM_OPTION(policies, "policy", 'p', "LIST", option_text,
		   "any of " POLICY_NAMES "with commas between"),
	SIM_OPTION(plan.sizes, "sizes", 's', "LIST", option_text,
		   "memory sizes: pages (64), bytes (2GiB), ranges (1..100) or all (default: a "
		   "useful range)"),
	SIM_OPTION(plan.windows, "windows", 'w', "LIST", option_text,
		   "for a policy with a window, such as ws: references (10000) or times (10s) "
		   "(default: as --sizes)"),
	SIM_OPTION(plan.common.fifo_share, "fifo-share", 0, "PART", parse_share,
		   "the part of memory in segq's FIFO segment (default 0.5)"),
	SIM_OPTION(plan.fault_time, "fault-time", 0, "TIME", option_length,
		   "what a fault adds to the space-time product, as a time or in references, like "
		   "the windows (default 0)"),
	SIM_OPTION(plan.warmup, "warmup", 0, "WHEN", option_length,
		   "simulate the first so long (90s) or so many references, but leave them out of "
		   "the results"),
	SIM_OPTION(csv, "csv", 0, NULL, NULL, "print CSV"),
	SIM_OPTION(json, "json", 0, NULL, NULL, "print JSON"),
	OPTION_THREADS(struct sim_arguments, plan.threads),
	{ 0 },
};

char **parse_sim_arguments(int argc, char **argv, const struct syntax *syntax,
			   struct sim_arguments *arguments, struct pagetrail_options *reading)
{
	char **operands;

	arguments->plan.common.fifo_share = 0.5;
	operands = parse_command_line(argc, argv, syntax, arguments, reading);
	if (arguments->csv && arguments->json)
		misuse(syntax, "choose either --csv or --json");
	if (plan_add_policies(&arguments->plan, arguments->policies) < 0 ||
	    plan_check(&arguments->plan,
		       reading->page_size ? reading->page_size : DEFAULT_PAGE_SIZE) < 0)
		misuse(syntax, "%s", last_error());
	return operands;
}

json_t *result_row(const struct result *result)
{
	const struct json_member members[] = {
		{ "policy", json_string(result->policy->name) },
		{ "size", json_count(result->setting.size) },
	};

	return json_from_members(members, ARRAY_SIZE(members));
}

const char *setting_unit(const struct result *result)
{
	if (!result->policy->has_window)
		return "pages";
	return result->setting.in_ns ? "ns" : "references";
}

/* No text here comes from outside, or holds a comma or a quote. */
void print_csv_row(json_t *row, bool with_header)
{
	for (int pass = !with_header; pass < 2; pass++) {
		for (void *member = json_object_iter(row); member;) {
			const json_t *value = json_object_iter_value(member);

			if (!pass || json_is_string(value))
				fputs(pass ? json_string_value(value)
					   : json_object_iter_key(member),
				      stdout);
			else if (json_is_integer(value))
				printf("%" JSON_INTEGER_FORMAT, json_integer_value(value));
			else if (json_is_real(value))
				printf("%.12g", json_real_value(value));
			member = json_object_iter_next(row, member);
			putchar(member ? ',' : '\n');
		}
	}
}

struct label show_setting(const struct result *result)
{
	return result->setting.in_ns ? show_duration(result->setting.size)
				     : show_count(result->setting.size);
}

void warn_of_range(const struct simulation *simulation)
{
	clear_status();
	if (simulation->trace.totals.beside_reclaim || simulation->trace.totals.beside_damon)
		notice("%s was clearing accessed bits during the recording, so some touches may be "
		       "missing",
		       simulation->trace.totals.beside_reclaim ? "reclaim" : "DAMON");
	vec_for_each(result, &simulation->results)
		if (result->verdict.accuracy == OUT_OF_RANGE)
			notice("some rows are out of range, below what the trace supports: %s",
			       result->verdict.reason);
}
