#include "capture/backend.h"
#include "capture/kernel.h"
#include "cli/cli.h"

#include <sys/utsname.h>
#include <unistd.h>

static const struct option_spec options[] = { { 0 } };

static const struct syntax syntax = {
	.name = "doctor",
	.usage = "",
	.about = "Measures what tracing costs here, and says which backends work, what they do to "
		 "a target on this kernel, and how "
		 "to enable the others. It fails if none works.",
	.options = options,
};

static void explain(const char *text)
{
	unsigned width = terminal_width(STDOUT_FILENO);

	print_wrapped("  - ", text, width ? MIN(width, 100) : 80);
}

/* Leaves the way in which it clears in `*way`, if it has several. */
static bool try_backend(const char *name, const char **way)
{
	struct backend *backend = NULL;
	bool works = backend_open(&(struct backend_options){ .name = name }, &backend) == 0;

	printf("\n%s: %s\n", name, works ? "works" : "not available");
	if (works)
		*way = backend->way;
	else
		explain(last_error());
	backend_close(backend);
	return works;
}

static void print_price(const char *what, double ns)
{
	printf("  %-52s %s\n", what, show_duration((uint64_t)(ns + 0.5)).text);
}

static void print_prices(void)
{
	double gib_pages = (double)GIB / DEFAULT_PAGE_SIZE;
	struct prices prices;
	char text[256];

	if (prices_measure(&prices) < 0)
		return;
	printf("\nWhat tracing costs a target here, as just measured:\n");
	print_price("an accessed bit, set again after a clear", prices.bit);
	print_price(prices.interrupt_is_measured ? "an interrupt, on each CPU that it runs on"
						 : "an interrupt, going by the sender's time alone",
		    prices.interrupt);
	print_price("a full TLB flush, with its interrupt", prices.interrupt + prices.flush);
	print_price("its mmap lock held by clear_refs, a resident GiB", prices.lock * gib_pages);
	snprintf(text, sizeof(text),
		 "A snapshot of every page thus costs about %s for each GiB in use, so a budget of "
		 "1%% allows one every %s; --sample makes them cheaper.",
		 show_duration((uint64_t)((prices.bit + prices.entry) * gib_pages)).text,
		 show_duration((uint64_t)((prices.bit + prices.entry) * gib_pages * 100)).text);
	explain(text);
}

static void advise_on_module(bool works, const struct kernel_facts *kernel)
{
	if (works) {
		explain("It tests and clears each bit in one step, flushes the TLB, and leaves "
			"dirty and soft-dirty bits alone.");
	} else if (!kernel->has_modules) {
		explain("But this kernel cannot load modules. On one that can, install the "
			"pagetrail-dkms package (make deb builds it); under Secure Boot, enrol "
			"DKMS's key with mokutil.");
	} else {
		explain("To load it for now: install linux-headers-$(uname -r), then run make kmod "
			"and sudo insmod build/kmod/pagetrail.ko.");
		explain("To keep it across kernel upgrades: install the pagetrail-dkms package "
			"(make deb builds it), then run sudo modprobe pagetrail.");
	}
	if (!works && kernel->has_modules)
		explain(kernel->is_locked_down
				? "This kernel is locked down, as under Secure Boot, and loads "
				  "only signed modules. DKMS signs them: enrol its key with sudo "
				  "mokutil --import /var/lib/dkms/mok.pub, and reboot."
				: "Under Secure Boot, enrol the key that DKMS signs with: sudo "
				  "mokutil --import /var/lib/dkms/mok.pub, then reboot.");
}

static void describe_clearing(const char *way, const struct kernel_facts *kernel)
{
	if (!strcmp(way, "idle")) {
		explain("It clears through idle-page tracking, which takes no lock, leaves reclaim "
			"its evidence, and can spread and sample any memory.");
		return;
	}
	if (!strcmp(way, "auto"))
		explain("Without idle-page tracking, it clears private anonymous pages with "
			"MADV_COLD "
			"where that is affordable, which also makes reclaim take them sooner.");
	else if (kernel->has_small_thp)
		explain("Small transparent huge pages are on, and MADV_COLD would split them, so "
			"it clears through clear_refs.");
	else
		explain("Without CAP_SYS_NICE and " PAGE_FLAGS_PATH " it clears everything through "
			"clear_refs, whose cost follows resident size.");
	explain("It clears file, shared, locked and widely scattered pages through clear_refs, "
		"which holds the target's mmap lock, cannot be spread or sampled, and can lose a "
		"page's only touch.");
}

static void advise_on_bpf(const char *way, const struct kernel_facts *kernel)
{
	describe_clearing(way, kernel);
	explain(kernel->has_soft_dirty
			? "This kernel tracks soft-dirty pages, so flushing the TLB through "
			  "clear_refs would write-protect the target and upset CRIU. That is never "
			  "done without --write-protect; a snapshot that lacks a flush is marked."
			: "This kernel has no soft-dirty tracking, so the TLB can be flushed "
			  "through clear_refs. That would drop the mappings of a KVM guest or a "
			  "device, so "
			  "it is never done to a process that has one.");
	explain("It cannot clear hugetlb pages, the zero page or (but by clear_refs) the vDSO. "
		"Each "
		"is reported once, then counted as unclearable.");
}

int command_doctor(int argc, char **argv)
{
	struct kernel_facts kernel = kernel_probe();
	struct utsname system = { 0 };
	const char *way = NULL;
	bool module, bpf;

	parse_command_line(argc, argv, &syntax, NULL, NULL);
	uname(&system);
	printf("Linux %s on %s\n", clean_text(system.release).text, system.machine);
	if (kernel.has_mglru)
		explain("MGLRU is on. Under memory pressure it takes accessed bits before any "
			"backend sees them.");
	if (kernel.runs_damon)
		explain("DAMON is running. It clears the bits of the pages that it samples, so a "
			"few touches will go unseen.");
	if (!kernel.lists_children)
		explain("This kernel lacks CONFIG_PROC_CHILDREN, so children are not followed; use "
			"--cgroup.");
	print_prices();
	module = try_backend("kmod", &way);
	advise_on_module(module, &kernel);
	bpf = try_backend("bpf", &way);
	if (bpf)
		advise_on_bpf(way, &kernel);
	if (!module && !bpf)
		return conclude(fail(
			ENODEV,
			"no backend works here, so record will not; every other command does"));
	printf("\nrecord will use %s.\n", module ? "kmod" : "bpf");
	return conclude(0);
}
