/* Shorthands for building and reading JSON with jansson. */
#ifndef BASE_JSON_H
#define BASE_JSON_H

#include "base/text.h"

#include <jansson.h>

static inline json_t *json_text(const char *bytes)
{
	return json_string(clean_text(bytes).text);
}

static inline json_t *json_count(uint64_t count)
{
	return json_integer((json_int_t)count);
}

/* For building an object from a table, with each key beside its value. */
struct json_member {
	const char *key;
	json_t *value;
};

/* Takes over the values. */
static inline json_t *json_from_members(const struct json_member *members, size_t count)
{
	json_t *object = json_object();

	for (size_t i = 0; i < count; i++)
		json_object_set_new(object, members[i].key, members[i].value);
	return object;
}

/* These take over the value. NULL, which jansson returns when memory runs out, is a failure. */
static inline int json_put(json_t *object, const char *key, json_t *value)
{
	return json_object_set_new(object, key, value) < 0 ? fail_memory() : 0;
}

static inline int json_add(json_t *array, json_t *value)
{
	return json_array_append_new(array, value) < 0 ? fail_memory() : 0;
}

/* These read an absent or null member as 0 or "". */
static inline uint64_t count_in(const json_t *object, const char *key)
{
	return json_integer_value(json_object_get(object, key));
}

static inline double real_in(const json_t *object, const char *key)
{
	return json_number_value(json_object_get(object, key));
}

static inline const char *text_in(const json_t *object, const char *key)
{
	const char *text = json_string_value(json_object_get(object, key));

	return text ? text : "";
}

static inline bool is_known(const json_t *object, const char *key)
{
	const json_t *value = json_object_get(object, key);

	return value && !json_is_null(value);
}

#endif
