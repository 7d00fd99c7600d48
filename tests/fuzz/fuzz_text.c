/*
 * The foreign formats, and detection. Three bytes choose what is done with the rest: the options
 * for any trace; the format, or else 'c' for a first line that gives --columns; the base and unit.
 */
#include "exercise.h"
#include "formats/format.h"

#define CHOICES 3

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const uint32_t bases[] = { 0, 0, 10, 16 };
	const uint8_t *text, *newline;
	struct pagetrail_options options = { 0 };
	char *columns = NULL;

	if (size < CHOICES)
		return 0;
	text = data + CHOICES;
	newline = memchr(text, '\n', size - CHOICES);
	for (size_t i = 0; formats[i]; i++)
		options.format = data[1] == i ? formats[i]->name : options.format;
	if (data[1] == 'c' && newline) {
		options.columns = columns = strndup((const char *)text, newline - text);
		text = newline + 1;
	}
	options.base = bases[data[2] % 4];
	options.unit = data[2] / 4 % 4;
	exercise(text, data + size - text, options, data[0]);
	free(columns);
	return 0;
}
