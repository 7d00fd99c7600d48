#include "sim/plan.h"

#include "base/units.h"
#include "formats/open.h"

#include <stdio.h>

#define SIZES_MAX (UINT64_C(1) << 24)
#define SIZE_MAX_PAGES (UINT64_C(1) << 48)
#define ITEM_MAX 64
#define USUAL_ROWS 16

/* Copies the next item of a list, without spaces around it. Returns false after the last. */
static bool next_item(const char **list, char item[ITEM_MAX])
{
	size_t length;

	if (!*list)
		return false;
	*list += strspn(*list, " ");
	length = strcspn(*list, ",");
	snprintf(item, ITEM_MAX, "%.*s", (int)MIN(length, ITEM_MAX - 1), *list);
	*list = (*list)[length] ? *list + length + 1 : NULL;
	for (length = strlen(item); length && item[length - 1] == ' ';)
		item[--length] = 0;
	return true;
}

int plan_add_policies(struct plan *plan, const char *list)
{
	const struct policy *policy;
	char item[ITEM_MAX];

	while (next_item(&list, item)) {
		TRY(policy_find(item, &policy));
		TRY(vec_push(&plan->policies, policy));
	}
	return 0;
}

int parse_length(const char *text, struct trace_length *span)
{
	span->in_ns = !is_bare_number(text);
	if (span->in_ns && *text && text[strlen(text) - 1] == 'M')
		return fail(EINVAL,
			    "'%s' could be a size, millions or minutes; write references in full, "
			    "or minutes as min",
			    text);
	return span->in_ns ? parse_duration(text, &span->length) : parse_count(text, &span->length);
}

static int parse_setting(const char *text, bool is_window, uint64_t page_size,
			 struct setting *setting)
{
	struct trace_length window;

	if (is_window) {
		TRY(parse_length(text, &window));
		setting->size = window.length;
		setting->in_ns = window.in_ns;
	} else if (is_bare_number(text)) {
		TRY(parse_count(text, &setting->size));
	} else {
		TRY(parse_bytes(text, &setting->size));
		setting->size /= page_size;
	}
	if (!setting->size || (setting->size > SIZE_MAX_PAGES && !setting->in_ns))
		return fail(EINVAL, "'%s' is out of bounds: a %s is from 1 to 2^48 %s", text,
			    is_window ? "window" : "memory", is_window ? "references" : "pages");
	return 0;
}

static int parse_item(char *item, bool is_window, uint64_t page_size, struct setting setting,
		      struct settings *settings)
{
	char *dots = strstr(item, "..");
	struct setting last = setting;

	if (dots)
		*dots = 0;
	TRY(parse_setting(item, is_window, page_size, &setting));
	TRY(parse_setting(dots ? dots + 2 : item, is_window, page_size, &last));
	if (last.in_ns != setting.in_ns)
		return fail(EINVAL, "a range cannot run from references to a time, or back");
	if (last.size < setting.size || settings->n + last.size - setting.size >= SIZES_MAX)
		return fail(EINVAL,
			    "a range must ascend, and all may hold at most %" PRIu64 " sizes",
			    SIZES_MAX);
	for (; setting.size <= last.size; setting.size++)
		TRY(vec_push(settings, setting));
	return 0;
}

static const char *list_for(const struct plan *plan, const struct policy *policy)
{
	return policy->has_window && plan->windows ? plan->windows : plan->sizes;
}

static bool is_chosen_later(const char *list)
{
	return !list || !strcmp(list, "all");
}

static int parse_list(const struct plan *plan, const struct policy *policy, uint64_t page_size,
		      struct settings *settings)
{
	const char *list = list_for(plan, policy);
	char item[ITEM_MAX];

	while (next_item(&list, item))
		TRY(parse_item(item, policy->has_window, page_size, plan->common, settings));
	return 0;
}

/* --sizes can serve as windows too, but only a bare number means something as both. */
static int check_shared_sizes(const struct plan *plan, const struct policy *policy)
{
	const char *list = plan->sizes;
	bool has_sizes = false;
	char item[ITEM_MAX];
	struct trace_length window;
	uint64_t bytes;

	vec_for_each(other, &plan->policies)
		has_sizes |= !(*other)->has_window;
	while (next_item(&list, item)) {
		const char *dots = strstr(item, ".."), *last = dots ? dots + 2 : item;

		if (has_sizes ? item[strspn(item, "0123456789.")] != 0
			      : parse_length(last, &window) < 0 && parse_bytes(last, &bytes) == 0)
			return fail(EINVAL,
				    "%s takes windows, and --sizes %s cannot serve as one%s; give "
				    "--windows, in references or as times",
				    policy->name, item, has_sizes ? " and as a memory" : "");
	}
	return 0;
}

static int check_policy(const struct plan *plan, const struct policy *policy, uint64_t page_size,
			struct settings *settings)
{
	const char *list = list_for(plan, policy);
	const struct trace_length *fault_time = &plan->fault_time;

	if (list && is_chosen_later(list) && policy->has_window)
		return fail(EINVAL, "%s takes windows, of which there is no 'all'; give --windows",
			    policy->name);
	if (is_chosen_later(list))
		return 0;
	if (policy->has_window && !plan->windows)
		TRY(check_shared_sizes(plan, policy));
	settings->n = 0;
	TRY(parse_list(plan, policy, page_size, settings));
	vec_for_each(setting, settings)
		if (policy->has_window && fault_time->length && setting->in_ns != fault_time->in_ns)
			return fail(EINVAL,
				    "--fault-time is %s, but a window is %s; give both in one unit",
				    fault_time->in_ns ? "a time" : "a count of references",
				    setting->in_ns ? "a time" : "a count of references");
	return 0;
}

int plan_check(const struct plan *plan, uint64_t page_size)
{
	struct settings settings = { 0 };
	int error = 0;

	for (size_t i = 0; !error && i < plan->policies.n; i++)
		error = check_policy(plan, plan->policies.v[i], page_size, &settings);
	free(settings.v);
	return error;
}

static int choose_windows(const struct plan *plan, const struct provenance *trace,
			  struct settings *settings)
{
	const struct trace_totals *totals = &trace->totals;
	struct setting setting = plan->common;
	uint64_t length, least;

	setting.in_ns = trace->header.interval_ns && !plan->windows_in_references;
	if (plan->fault_time.length)
		setting.in_ns = plan->fault_time.in_ns;
	if (setting.in_ns && !trace->header.has_time)
		return fail(
			EINVAL,
			"the trace has no clock times; give --fault-time as a count of references");
	length = setting.in_ns ? totals->end_ns - totals->start_ns
			       : totals->original_references * trace->header.sample;
	least = totals->snapshots ? length / totals->snapshots * RELIABLE_INTERVALS : 10;
	for (setting.size = 1; setting.size < least;)
		setting.size *= 10;
	do {
		TRY(vec_push(settings, setting));
		setting.size *= 10;
	} while (setting.size <= length / 2);
	return 0;
}

/* From the least that the trace supports to where only first touches fault. */
static int choose_sizes(const struct plan *plan, const struct simulation *first_pass,
			struct settings *settings)
{
	uint64_t one_in = first_pass->trace.header.sample,
		 high = MAX(first_pass->peak_pages / one_in, 1);
	uint64_t least =
		(MAX(reliable_from(&first_pass->trace), plan->least_size) + one_in - 1) / one_in;
	uint64_t low = MIN(least, MAX(high / 2, 1));
	unsigned doublings = 64 - __builtin_clzll(high / low); /* the bits in the ratio */
	unsigned per_doubling = 1;
	struct setting setting = plan->common;
	struct u64s sizes = { 0 };
	int error;

	while (2 * per_doubling * doublings <= (plan->rows ? plan->rows : USUAL_ROWS))
		per_doubling *= 2;
	if (plan->sizes)
		error = list_round_sizes(1, high, UINT32_MAX, &sizes);
	else
		error = list_round_sizes(low, high, per_doubling, &sizes);
	for (size_t i = 0; !error && i < sizes.n; i++) {
		setting.size = sizes.v[i] * one_in;
		error = vec_push(settings, setting);
	}
	free(sizes.v);
	return error;
}

static int add_policy(const struct plan *plan, const struct policy *policy,
		      const struct simulation *first_pass, struct simulation *simulation)
{
	struct settings settings = { 0 };
	int error;

	if (!is_chosen_later(list_for(plan, policy)))
		error = parse_list(plan, policy, first_pass->trace.header.page_size, &settings);
	else if (policy->has_window)
		error = choose_windows(plan, &first_pass->trace, &settings);
	else
		error = choose_sizes(plan, first_pass, &settings);
	for (size_t i = 0; !error && i < settings.n; i++) {
		settings.v[i].fault_time = (double)plan->fault_time.length;
		error = simulation_add(simulation, policy, settings.v[i]);
	}
	free(settings.v);
	return error;
}

static int add_policies(const struct plan *plan, const struct simulation *first_pass,
			struct simulation *simulation)
{
	vec_for_each(policy, &plan->policies)
		TRY(add_policy(plan, *policy, first_pass, simulation));
	return 0;
}

static int run_once(const struct plan *plan, struct source *source, struct simulation *simulation,
		    bool sizes_after)
{
	simulation->trace.header = source->header;
	simulation->wants_curve |= sizes_after;
	if (!sizes_after)
		TRY(add_policies(plan, simulation, simulation));
	TRY(simulation_run(simulation, source));
	return sizes_after ? add_policies(plan, simulation, simulation) : 0;
}

static int run_in_two_passes(const struct plan *plan, struct rewindable *trace,
			     struct simulation *simulation)
{
	struct simulation first_pass = { .threads = 1 };
	int error = simulation_run_trace(&first_pass, trace);

	if (!error)
		error = add_policies(plan, &first_pass, simulation);
	simulation_free(&first_pass);
	return error < 0 ? error : simulation_run_trace(simulation, trace);
}

/* Choosing sizes takes a first reading, except for LRU, whose one pass gives every size. */
int plan_run(const struct plan *plan, struct rewindable *trace, struct simulation *simulation)
{
	bool chooses = false, only_lru = true;
	struct source *source;
	int error;

	simulation->threads = plan->threads;
	simulation->warmup = plan->warmup;
	vec_for_each(policy, &plan->policies) {
		chooses |= is_chosen_later(list_for(plan, *policy));
		only_lru &= *policy == &policy_lru;
	}
	if (chooses && !only_lru)
		return run_in_two_passes(plan, trace, simulation);
	TRY(trace->copy.path || trace->ignores_sample
		    ? rewindable_open(trace, &source)
		    : trace_open(trace->path, &trace->options, &source));
	error = run_once(plan, source, simulation, chooses);
	source_free(source);
	return error;
}

int plan_repeat(const struct simulation *model, struct source *source,
		struct simulation *simulation)
{
	simulation->threads = model->threads;
	simulation->warmup = model->warmup;
	vec_for_each(result, &model->results)
		TRY(simulation_add(simulation, result->policy, result->setting));
	return simulation_run(simulation, source);
}

double faults_per_reference(const struct simulation *simulation, size_t row)
{
	return ratio((double)simulation->results.v[row].outcome.faults,
		     (double)simulation_references(simulation));
}

double rate_error(const struct simulation *truth, const struct simulation *other, size_t row)
{
	return ratio(faults_per_reference(other, row) - faults_per_reference(truth, row),
		     faults_per_reference(truth, row));
}
