#include "trace/header.h"

#include "base/json.h"

#include <stdio.h>

static const char *const reduction_names[REDUCTION_KINDS] = {
	"sad", "olr", "stack", "stack-untimed", "snapshot", "reblock", "process", "cut", "loss",
};

enum field_type {
	FIELD_TEXT,
	FIELD_NUMBER,
	FIELD_FLAG
};

#define FIELD(name, type)                                         \
	{                                                         \
#name, type, offsetof(struct trace_header, name), \
			sizeof(((struct trace_header *)0)->name)  \
	}

static const struct field {
	const char *name;
	enum field_type type;
	size_t offset, size;
} fields[] = {
	FIELD(source, FIELD_TEXT),	     FIELD(kernel, FIELD_TEXT),
	FIELD(page_size, FIELD_NUMBER),	     FIELD(seed, FIELD_NUMBER),
	FIELD(has_snapshots, FIELD_FLAG),    FIELD(has_time, FIELD_FLAG),
	FIELD(has_writes, FIELD_FLAG),	     FIELD(has_processes, FIELD_FLAG),
	FIELD(time_unit_ns, FIELD_NUMBER),   FIELD(interval_ns, FIELD_NUMBER),
	FIELD(start_unix_ns, FIELD_NUMBER),  FIELD(recording, FIELD_TEXT),
	FIELD(first_time_ns, FIELD_NUMBER),  FIELD(first_tick, FIELD_NUMBER),
	FIELD(first_snapshot, FIELD_NUMBER), FIELD(first_space, FIELD_NUMBER),
};

struct trace_header header_new(const char *source)
{
	struct trace_header header = { .page_size = DEFAULT_PAGE_SIZE, .time_unit_ns = 1 };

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
		if (header->reductions[i].kind <= REDUCTION_STACK_UNTIMED)
			return true;
	return false;
}

bool page_size_is_valid(uint64_t bytes)
{
	return bytes && bytes <= PAGE_SIZE_MAX && !(bytes & (bytes - 1));
}

const char *reduction_name(enum reduction_kind kind)
{
	return reduction_names[kind];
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

json_t *header_to_json(const struct trace_header *header)
{
	json_t *json = json_object(), *reductions = json_array();
	int failed = 0;

	for (size_t i = 0; i < ARRAY_SIZE(fields); i++)
		failed |= json_object_set_new(json, fields[i].name,
					      field_to_json(header, &fields[i]));
	for (size_t i = 0; i < header->reduction_count; i++)
		failed |= json_array_append_new(
			reductions,
			json_pack("{ss sI}", "kind", reduction_name(header->reductions[i].kind),
				  "parameter", (json_int_t)header->reductions[i].parameter));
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
	const char *name;
	json_int_t parameter;

	if (json_unpack(json, "{ss sI}", "kind", &name, "parameter", &parameter) < 0 ||
	    parameter < 0)
		return fail(EBADMSG, "the header has a malformed reduction");
	for (int kind = 0; kind < REDUCTION_KINDS; kind++)
		if (!strcmp(name, reduction_names[kind]))
			return header_add_reduction(header, kind, parameter);
	return fail(EBADMSG, "the trace was reduced by '%s', which needs a newer pagetrail", name);
}

int header_from_json(json_t *json, struct trace_header *header)
{
	json_t *reductions;
	const char *order;

	*header = (struct trace_header){ 0 };
	for (size_t i = 0; i < ARRAY_SIZE(fields); i++)
		if (!field_from_json(json_object_get(json, fields[i].name), &fields[i], header))
			return fail(EBADMSG, "the header lacks '%s'", fields[i].name);
	if (json_unpack(json, "{ss so}", "order", &order, "reductions", &reductions) < 0 ||
	    !order_from_name(order, &header->order) || !json_is_array(reductions) ||
	    !page_size_is_valid(header->page_size) || !header->time_unit_ns)
		return fail(EBADMSG, "the header holds an impossible value");
	for (size_t i = 0; i < json_array_size(reductions); i++)
		TRY(reduction_from_json(json_array_get(reductions, i), header));
	return 0;
}
