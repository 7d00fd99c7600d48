#include "capture/backend.h"

#include "capture/proc.h"
#include "pagetrail.h"

#include <unistd.h>

/* In order of preference. */
static const struct backend_type *const types[] = { &backend_kmod, &backend_bpf };

bool backend_name_is_known(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(types); i++)
		if (!strcmp(name, types[i]->name))
			return true;
	return !strcmp(name, "auto");
}

int backend_open(const struct backend_options *options, struct backend **backend)
{
	bool any = !options->name || !strcmp(options->name, "auto");
	int error = -ENOENT;

	if (sysconf(_SC_PAGESIZE) != PAGE_BYTES)
		return fail(ENOTSUP, "recording needs a kernel with 4 KiB pages");
	for (size_t i = 0; error < 0 && i < ARRAY_SIZE(types); i++) {
		if (!any && strcmp(options->name, types[i]->name) != 0)
			continue;
		error = types[i]->open(options, backend);
		if (!error)
			**backend = (struct backend){ types[i], *options };
	}
	return error;
}

void backend_close(struct backend *backend)
{
	if (backend)
		backend->type->close(backend);
}

int harvest_add(struct harvest *harvest, uint64_t address, uint64_t huge_pages,
		const unsigned long long *accessed)
{
	uint64_t page = address >> PAGE_SHIFT;

	if (huge_pages) {
		TRY(pageset_add_run(&harvest->huge, page / PAGETRAIL_HUGE_PAGES,
				    huge_pages / PAGETRAIL_HUGE_PAGES));
		return pageset_add_run(&harvest->accessed, page, huge_pages);
	}
	for (size_t i = 0; i < PAGETRAIL_HUGE_PAGES / 64; i++)
		TRY(pageset_add_word(&harvest->accessed, page / 64 + i, accessed[i]));
	return 0;
}
