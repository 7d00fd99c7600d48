/* Counts FIFO's faults on any trace: cc fifo.c -lpagetrail && ./a.out TRACE FRAMES */
#include <inttypes.h>
#include <pagetrail.h>
#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv)
{
	static uint64_t memory[4096];
	uint64_t frames = argc == 3 ? strtoull(argv[2], NULL, 10) : 0, faults = 0;
	const struct pagetrail_batch *batch;
	struct pagetrail_trace *trace;
	int result;

	if (!frames || frames > 4096) {
		fputs("usage: fifo TRACE FRAMES, with 1 to 4096 frames\n", stderr);
		return 2;
	}
	result = pagetrail_open(argv[1], NULL, &trace);
	while (result >= 0 && (result = pagetrail_next(trace, &batch)) > 0) {
		for (size_t i = 0; i < batch->count; i++) {
			uint64_t used = faults < frames ? faults : frames, frame = 0;

			while (frame < used && memory[frame] != batch->pages[i])
				frame++;
			if (frame == used)
				memory[faults++ % frames] = batch->pages[i];
		}
	}
	pagetrail_close(trace);
	if (result < 0)
		fprintf(stderr, "%s\n", pagetrail_error());
	else
		printf("%" PRIu64 " faults\n", faults);
	return result < 0;
}
