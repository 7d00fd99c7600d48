#include "trace/segments.h"

#include "base/sort.h"
#include "trace/reader.h"

#include <dirent.h>
#include <stdio.h>

struct segment_path segment_path(const char *directory, uint64_t number)
{
	struct segment_path path;

	snprintf(path.text, sizeof(path.text), "%s/" SEGMENT_NAME, directory, number);
	return path;
}

static bool parse_name(const char *name, uint64_t *number)
{
	char canonical[48];

	if (strncmp(name, SEGMENT_PREFIX, strlen(SEGMENT_PREFIX)) != 0)
		return false;
	*number = strtoull(name + strlen(SEGMENT_PREFIX), NULL, 10);
	snprintf(canonical, sizeof(canonical), SEGMENT_NAME, *number);
	return !strcmp(name, canonical);
}

int segments_list(const char *directory, struct u64s *numbers)
{
	DIR *listing = opendir(directory);
	const struct dirent *entry;
	uint64_t number;
	int error = 0;

	if (!listing)
		return fail_errno("cannot list the directory");
	numbers->n = 0;
	while (!error && (entry = readdir(listing)))
		if (parse_name(entry->d_name, &number))
			error = vec_push(numbers, number);
	closedir(listing);
	return error ? error : sort_u64(numbers->v, numbers->n);
}

int segment_read_header(const char *directory, uint64_t number, struct trace_header *header)
{
	struct source *source;
	int error = reader_open(segment_path(directory, number).text, NULL, false, &source);

	if (error < 0)
		return fail_within(error, SEGMENT_NAME, number);
	*header = source->header;
	source_free(source);
	return 0;
}
