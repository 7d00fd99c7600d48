/* A model as JSON. People edit these by hand, so every error names its field. */
#include "formats/filter.h"
#include "model/model.h"
#include "trace/intern.h"

#include <math.h>

#define FORMAT_NAME "pagetrail-model"
#define REFERENCES_MAX (UINT64_C(1) << 62)
#define SUM_TOLERANCE 1e-4

static void print_bins(FILE *out, const char *name, const struct distribution *bins)
{
	fprintf(out, ",\n  \"%s\": [", name);
	vec_for_each(bin, bins)
		fprintf(out,
			"%s\n    {\"from\": %" PRIu64 ", \"to\": %" PRIu64
			", \"probability\": %.12g}",
			bin == bins->v ? "" : ",", bin->from, bin->to, bin->probability);
	fputs("\n  ]", out);
}

static void print_curve(FILE *out, const struct model *model)
{
	fprintf(out, ",\n  \"window\": %" PRIu64 ",\n  \"delta\": %" PRIu64 ",\n  \"w\": [",
		model->window, model->delta);
	vec_for_each(point, &model->w)
		fprintf(out, "%s\n    [%" PRIu64 ", %" PRIu64 "]", point == model->w.v ? "" : ",",
			point->time, point->size);
	fputs("\n  ],\n  \"f\": [", out);
	for (size_t i = 0; i < model->f.n; i++)
		fprintf(out, "%s%s%" PRIu64, i ? "," : "", i % 8 ? " " : "\n    ", model->f.v[i]);
	fputs("\n  ]", out);
}

/* Written by hand, to keep one bin or point to a line. */
static void print_model(FILE *out, const void *subject)
{
	const struct model *model = subject;

	fprintf(out,
		"{\n  \"format\": \"" FORMAT_NAME "\",\n  \"version\": %d,\n  \"kind\": \"%s\",\n",
		MODEL_VERSION, model->kind->name);
	fprintf(out, "  \"references\": %" PRIu64 ",\n  \"pages\": %" PRIu64 ",\n",
		model->references, model->pages);
	fprintf(out, "  \"page_size\": %" PRIu64 ",\n  \"valid_from\": %" PRIu64, model->page_size,
		model->valid_from);
	if (model->kind->parts & HAS_DEPTHS) {
		fprintf(out, ",\n  \"first_touch\": %.12g", model->first_touch);
		print_bins(out, "depths", &model->depths);
	}
	if (model->kind->parts & HAS_PAGES)
		print_bins(out, "probabilities", &model->probabilities);
	if (model->kind->parts & HAS_CURVE)
		print_curve(out, model);
	fputs("\n}\n", out);
}

int model_save(const struct model *model, struct outfile *file)
{
	return outfile_print(file, print_model, model);
}

static int fail_field(const json_t *json, const char *name, const char *wanted)
{
	return json ? fail(EINVAL, "field '%s' must be %s", name, wanted)
		    : fail(EINVAL, "field '%s' is missing", name);
}

static int read_whole(const json_t *json, const char *name, uint64_t least, uint64_t most,
		      uint64_t *value)
{
	double real = json_real_value(json);
	bool is_whole = json_is_real(json) && real >= 0 && real < 0x1p62 && real == floor(real);
	char wanted[96];

	*value = is_whole ? (uint64_t)real : (uint64_t)json_integer_value(json);
	if ((is_whole || json_is_integer(json)) && *value >= least && *value <= most)
		return 0;
	snprintf(wanted, sizeof(wanted), "a whole number from %" PRIu64 " to %" PRIu64, least,
		 most);
	return fail_field(json, name, wanted);
}

static int read_member(const json_t *object, const char *name, uint64_t least, uint64_t most,
		       uint64_t *value)
{
	return read_whole(json_object_get(object, name), name, least, most, value);
}

static int read_probability(const json_t *object, const char *name, double *value)
{
	const json_t *json = json_object_get(object, name);

	*value = json_number_value(json);
	return json_is_number(json) && *value >= 0 && *value <= 1
		       ? 0
		       : fail_field(json, name, "a number from 0 to 1");
}

/* Calls `read` on each item of an array, and puts the item's place in any error. */
static int read_array(const json_t *root, const char *name,
		      int (*read)(const json_t *item, const struct model *model, void *to),
		      const struct model *model, void *to)
{
	const json_t *array = json_object_get(root, name);

	if (!json_is_array(array))
		return fail_field(array, name, "an array");
	for (size_t i = 0; i < json_array_size(array); i++) {
		int error = read(json_array_get(array, i), model, to);

		if (error < 0)
			return fail_within(error, "in '%s', item %zu", name, i);
	}
	return 0;
}

static int read_bin(const json_t *item, const struct model *model, void *to)
{
	struct distribution *bins = to;
	struct bin bin;

	TRY(read_member(item, "from", bins->n ? bins->v[bins->n - 1].to + 1 : 1, DISTINCT_PAGES_MAX,
			&bin.from));
	TRY(read_member(item, "to", bin.from, DISTINCT_PAGES_MAX, &bin.to));
	TRY(read_probability(item, "probability", &bin.probability));
	if (bin.to > model->pages)
		return fail(EINVAL, "field 'to' is beyond field 'pages', %" PRIu64, model->pages);
	return vec_push(bins, bin);
}

static int read_bins(const json_t *root, const char *name, const struct model *model,
		     struct distribution *bins)
{
	double sum;

	TRY(read_array(root, name, read_bin, model, bins));
	TRY(distribution_seal(bins));
	sum = distribution_total(bins) + model->first_touch;
	if (fabs(sum - 1) > SUM_TOLERANCE)
		return fail(EINVAL, "the probabilities in field '%s'%s add up to %g, not 1", name,
			    model->kind->parts & HAS_DEPTHS ? " and field 'first_touch'" : "", sum);
	return 0;
}

static int read_point(const json_t *item, const struct model *model, void *to)
{
	struct model *filled = to;
	struct point point;

	if (json_array_size(item) != 2)
		return fail(EINVAL, "a point must be [time, size]");
	TRY(read_whole(json_array_get(item, 0), "time",
		       model->w.n ? model->w.v[model->w.n - 1].time + 1 : 1, REFERENCES_MAX,
		       &point.time));
	TRY(read_whole(json_array_get(item, 1), "size", 0, REFERENCES_MAX, &point.size));
	return vec_push(&filled->w, point);
}

static int read_flat_fault(const json_t *item, const struct model *model, void *to)
{
	struct u64s *times = to;
	uint64_t time;

	TRY(read_whole(item, "time", times->n ? times->v[times->n - 1] + 1 : 1, model->references,
		       &time));
	return vec_push(times, time);
}

static int read_identity(const json_t *root, struct model *model)
{
	const json_t *format = json_object_get(root, "format"),
		     *kind = json_object_get(root, "kind");
	uint64_t version;

	if (!json_is_string(format) || strcmp(json_string_value(format), FORMAT_NAME) != 0)
		return fail_field(format, "format", "\"" FORMAT_NAME "\"");
	TRY(read_member(root, "version", 1, UINT32_MAX, &version));
	if (version > MODEL_VERSION)
		return fail(ENOTSUP,
			    "field 'version' is %" PRIu64
			    ", and this pagetrail reads up to version %d; use a newer one",
			    version, MODEL_VERSION);
	if (!json_is_string(kind) || model_kind_find(json_string_value(kind), &model->kind) < 0)
		return fail_field(kind, "kind", "lru-stack, a0, irm or wf");
	return 0;
}

static int read_model(const json_t *root, struct model *model)
{
	TRY(read_identity(root, model));
	TRY(read_member(root, "references", 1, REFERENCES_MAX, &model->references));
	TRY(read_member(root, "pages", 1, DISTINCT_PAGES_MAX, &model->pages));
	TRY(read_member(root, "page_size", 1, PAGE_SIZE_MAX, &model->page_size));
	if (!page_size_is_valid(model->page_size))
		return fail_field(root, "page_size", "a power of two");
	TRY(read_member(root, "valid_from", 1, REFERENCES_MAX, &model->valid_from));
	if (model->kind->parts & HAS_DEPTHS) {
		TRY(read_probability(root, "first_touch", &model->first_touch));
		TRY(read_bins(root, "depths", model, &model->depths));
	}
	if (model->kind->parts & HAS_PAGES)
		TRY(read_bins(root, "probabilities", model, &model->probabilities));
	if (model->kind->parts & HAS_CURVE) {
		TRY(read_member(root, "window", 1, WINDOW_MAX, &model->window));
		TRY(read_member(root, "delta", 1, WINDOW_MAX, &model->delta));
		TRY(read_array(root, "w", read_point, model, model));
		TRY(read_array(root, "f", read_flat_fault, model, &model->f));
	}
	return model->kind->check ? model->kind->check(model) : 0;
}

static int parse(struct input **input, struct model *model)
{
	json_error_t problem;
	json_t *root;
	int error;

	if (input_file_size(*input) <= MODEL_FILE_MAX) {
		TRY(input_fill(*input, 64));
		TRY(filter_to_utf8(input));
		TRY(input_fill(*input, MODEL_FILE_MAX + 1));
	}
	if (!(*input)->finished)
		return fail(EFBIG, "it is too large for a model: the limit is 256 MiB");
	root = json_loadb((const char *)(*input)->at, input_available(*input),
			  JSON_REJECT_DUPLICATES, &problem);
	if (!root)
		return fail(EINVAL, "it is not JSON: line %d: %s", problem.line, problem.text);
	error = read_model(root, model);
	json_decref(root);
	return error;
}

int model_load(const char *path, struct model *model)
{
	struct input *input = NULL;
	int error = input_open(path, &input);

	if (!error)
		error = parse(&input, model);
	input_close(input);
	return error < 0 ? fail_within(error, "%s", path) : 0;
}
