#include "cli/capture_values.h"

#include "capture/recorder.h"
#include "cli/cli.h"

int option_pids(const char *text, void *target)
{
	char item[24];
	uint32_t pid;

	for (const char *end; text; text = *end ? end + 1 : NULL) {
		end = text + strcspn(text, ", ");
		snprintf(item, sizeof(item), "%.*s", (int)(end - text), text);
		TRY(option_pid(item, &pid));
		TRY(vec_push((struct u64s *)target, pid));
	}
	return 0;
}

int option_backend(const char *text, void *target)
{
	*(const char **)target = text;
	return backend_name_is_known(text)
		       ? 0
		       : fail(EINVAL, "'%s' is not a backend; choose auto, kmod or bpf", text);
}

int option_sample_or_auto(const char *text, void *target)
{
	*(uint64_t *)target = SAMPLE_AUTO;
	return strcmp(text, "auto") != 0 ? option_sample(text, target) : 0;
}

int option_clear(const char *text, void *target)
{
	*(const char **)target = text;
	return clear_way_is_known(text) ? 0 : fail(EINVAL, "choose auto, idle, cold or refs");
}

int option_percent(const char *text, void *target)
{
	char *end;
	double percent = strtod(text, &end);

	if (end == text || end[*end == '%'] || !(percent >= 0.0001 && percent <= 100))
		return fail(EINVAL, "'%s' is not a percentage from 0.0001 to 100", text);
	*(double *)target = percent / 100;
	return 0;
}
