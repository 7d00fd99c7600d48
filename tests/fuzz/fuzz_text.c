/* The foreign formats, and detection. The first two bytes choose what is done with the rest. */
#include "exercise.h"
#include "formats/format.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const char *format = NULL;

	if (size < 2)
		return 0;
	for (size_t i = 0; formats[i]; i++)
		format = data[1] == i ? formats[i]->name : format;
	exercise(data + 2, size - 2, format, data[0]);
	return 0;
}
