#include "trace/header.h"

#include "base/json.h"
#include "trace/sample.h"

#include <stdio.h>

enum field_type {
	FIELD_TEXT,
	FIELD_NUMBER,
	FIELD_FLAG
};

// clang-format off
#define FIELD(name, type, is_optional) \
	{ #name, type, is_optional, offsetof(struct trace_header, name), \
	  sizeof(((struct trace_header *)0)->name) }
// clang-format on
#define REQUIRED(name, type) FIELD(name, type, false)
#define OPTIONAL(name, type) FIELD(name, type, true)

static const struct field {
	const char *name;
	enum field_type type;
	bool is_optional; /* version 1 lacks it */
	size_t offset, size;
} fields[] = {
	REQUIRED(source, FIELD_TEXT),		REQUIRED(kernel, FIELD_TEXT),
	REQUIRED(page_size, FIELD_NUMBER),	REQUIRED(seed, FIELD_NUMBER),
	REQUIRED(has_snapshots, FIELD_FLAG),	REQUIRED(has_time, FIELD_FLAG),
	REQUIRED(has_writes, FIELD_FLAG),	REQUIRED(has_processes, FIELD_FLAG),
	REQUIRED(time_unit_ns, FIELD_NUMBER),	REQUIRED(interval_ns, FIELD_NUMBER),
	REQUIRED(start_unix_ns, FIELD_NUMBER),	REQUIRED(recording, FIELD_TEXT),
	REQUIRED(first_time_ns, FIELD_NUMBER),	REQUIRED(first_tick, FIELD_NUMBER),
	REQUIRED(first_snapshot, FIELD_NUMBER), REQUIRED(first_space, FIELD_NUMBER),
	OPTIONAL(sample, FIELD_NUMBER),		OPTIONAL(sample_seed, FIELD_NUMBER),
	OPTIONAL(sample_varies, FIELD_FLAG),	OPTIONAL(has_residency, FIELD_FLAG),
	OPTIONAL(counts_once, FIELD_FLAG),	OPTIONAL(budget_ppm, FIELD_NUMBER),
	OPTIONAL(bit_price_ns, FIELD_NUMBER),	OPTIONAL(other_clearers, FIELD_NUMBER),
	OPTIONAL(cleared_by, FIELD_TEXT),	OPTIONAL(was_launched, FIELD_FLAG),
};

struct trace_header header_new(const char *source)
{
	struct trace_header header = { .page_size = DEFAULT_PAGE_SIZE,
				       .time_unit_ns = 1,
				       .sample = 1 };

	snprintf(header.source, sizeof(header.source), "%s", source);
	return header;
}

int header_add_reduction(struct trace_header *header, enum reduction_kind kind, uint64_t parameter)
{
	if (header->reduction_count == REDUCTIONS_MAX)
		return fail(E2BIG, "a trace can record at most %d reductions", REDUCTIONS_MAX);
	header->reductions[header->reduction_count++] = (struct reduction){ kind, parameter };
	return 0;
}

bool header_has_reduction(const struct trace_header *header, enum reduction_kind kind)
{
	for (size_t i = 0; i < header->reduction_count; i++)
		if (header->reductions[i].kind == kind)
			return true;
	return false;
}

bool header_is_thinned(const struct trace_header *header)
{
	for (size_t i = 0; i < header->reduction_count; i++)
		if (reduction_drops_hits(&header->reductions[i]))
			return true;
	return false;
}

/* A reducer that kept K / N pages of the sample exact keeps as many of any part of it. */
void header_thin_sample(struct trace_header *header, uint64_t sample)
{
	for (size_t i = 0; sample != header->sample && i < header->reduction_count; i++) {
		struct reduction *step = &header->reductions[i];

		if (reduction_drops_hits(step))
			step->parameter =
				MIN(header_sample_size(header, step->parameter), UINT32_MAX) *
				sample;
	}
	header->sample = sample;
}

void header_ignore_sample(struct trace_header *header)
{
	for (size_t i = 0; i < header->reduction_count; i++)
		if (reduction_drops_hits(&header->reductions[i]))
			header->reductions[i].parameter =
				header_sample_size(header, header->reductions[i].parameter);
	header->sample = 1;
}

uint64_t header_sample_size(const struct trace_header *header, uint64_t pages)
{
	return MAX(pages / header->sample, 1);
}

bool page_size_is_valid(uint64_t bytes)
{
	/* Subtracting 1 clears the lowest set bit, which in a power of two is the only one. */
	return bytes && bytes <= PAGE_SIZE_MAX && !(bytes & (bytes - 1));
}

static json_t *field_to_json(const struct trace_header *header, const struct field *field)
{
	const void *value = (const char *)header + field->offset;

	if (field->type == FIELD_TEXT)
		return json_text(value);
	if (field->type == FIELD_FLAG)
		return json_boolean(*(const bool *)value);
	return json_integer(*(const int64_t *)value);
}

static json_t *reduction_to_json(const struct reduction *step)
{
	json_t *json = json_object();

	if (json_put(json, "kind", json_string(reduction_name(step->kind))) == 0 &&
	    json_put(json, "parameter", json_count(step->parameter)) == 0)
		return json;
	json_decref(json);
	return NULL;
}

json_t *header_to_json(const struct trace_header *header)
{
	json_t *json = json_object(), *reductions = json_array();
	int failed = 0;

	for (size_t i = 0; i < ARRAY_SIZE(fields); i++)
		failed |= json_object_set_new(json, fields[i].name,
					      field_to_json(header, &fields[i]));
	for (size_t i = 0; i < header->reduction_count; i++)
		failed |= json_array_append_new(reductions,
						reduction_to_json(&header->reductions[i]));
	failed |= json_object_set_new(json, "order", json_string(order_name(header->order)));
	failed |= json_object_set_new(json, "reductions", reductions);
	if (!failed)
		return json;
	json_decref(json);
	return NULL;
}

static bool field_from_json(json_t *json, const struct field *field, struct trace_header *header)
{
	void *value = (char *)header + field->offset;

	if (field->type == FIELD_TEXT && json_is_string(json))
		snprintf(value, field->size, "%s", json_string_value(json));
	else if (field->type == FIELD_FLAG && json_is_boolean(json))
		*(bool *)value = json_is_true(json);
	else if (field->type == FIELD_NUMBER && json_is_integer(json))
		*(int64_t *)value = json_integer_value(json);
	else
		return false;
	return true;
}

static int reduction_from_json(json_t *json, struct trace_header *header)
{
	const char *name = json_string_value(json_object_get(json, "kind"));
	json_t *parameter = json_object_get(json, "parameter");

	if (!name || !json_is_integer(parameter) || json_integer_value(parameter) < 0)
		return fail(EBADMSG, "the header has a malformed reduction");
	for (int kind = 0; kind < REDUCTION_KINDS; kind++)
		if (!strcmp(name, reduction_name(kind)))
			return header_add_reduction(header, kind, json_integer_value(parameter));
	return fail(EBADMSG, "the trace was reduced by '%s', which needs a newer pagetrail", name);
}

int header_from_json(json_t *json, struct trace_header *header)
{
	json_t *reductions = json_object_get(json, "reductions");

	*header = (struct trace_header){ .sample = 1 };
	for (size_t i = 0; i < ARRAY_SIZE(fields); i++) {
		json_t *value = json_object_get(json, fields[i].name);

		if ((value || !fields[i].is_optional) &&
		    !field_from_json(value, &fields[i], header))
			return fail(EBADMSG, "the header lacks '%s'", fields[i].name);
	}
	if (!order_from_name(text_in(json, "order"), &header->order) ||
	    !json_is_array(reductions) || !page_size_is_valid(header->page_size) ||
	    !header->time_unit_ns || !sample_is_valid(header->sample) ||
	    ((header->sample > 1 || header->sample_varies || header->has_residency) &&
	     !(header->has_snapshots && header->has_processes)))
		return fail(EBADMSG, "the header holds an impossible value");
	for (size_t i = 0; i < json_array_size(reductions); i++)
		TRY(reduction_from_json(json_array_get(reductions, i), header));
	return 0;
}
