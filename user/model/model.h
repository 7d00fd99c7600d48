/* Models of program behaviour. A new one is a `struct model_kind` and a row in model.c. */
#ifndef MODEL_MODEL_H
#define MODEL_MODEL_H

#include "model/distribution.h"
#include "sim/simulation.h"

#include <jansson.h>

#define MODEL_VERSION 1
#define MODEL_FILE_MAX (256 * MIB)
#define WINDOW_MAX (UINT64_C(1) << 28)
#define WF_POINTS_MAX (UINT64_C(1) << 22)

/* The parts that a kind of model has. */
enum model_part {
	HAS_DEPTHS = 1,
	HAS_PAGES = 2,
	HAS_CURVE = 4
};

struct point {
	uint64_t time; /* in references */
	uint64_t size; /* of the working set, in pages */
};

struct model {
	const struct model_kind *kind;
	uint64_t references, pages; /* of the trace */
	uint64_t page_size;	    /* bytes */
	uint64_t valid_from;	    /* the least memory that the trace supported, in pages */
	/* HAS_DEPTHS: LRU stack depths. With first touches they add up to 1. */
	struct distribution depths;
	double first_touch; /* the probability of a new page */

	/* HAS_PAGES: independent references, by rank. */
	struct distribution probabilities;
	/* HAS_CURVE: the (w, f) characterization. */
	uint64_t window; /* references */
	uint64_t delta;	 /* references between samples; 1 if the model is whole */
	VEC(struct point) w;
	struct u64s f;	       /* the times of faults that leave the size unchanged */
	uint64_t whole_points; /* what w and f would hold unsampled; known only after fitting */
};

struct fit_options {
	uint64_t window, delta, mu; /* references; 0 for the default */
	unsigned threads;
};

struct generate_options {
	uint64_t count; /* references, before any shortening; 0 for the trace's length */
	uint64_t seed;
	uint64_t skip_top; /* the least stack depth to generate */
	uint64_t refresh;  /* references after which a skipped page is touched again */
	bool shuffle_top;
	bool cyclic; /* GENWS as published, without the choice of pages */
};

/* The state of generation. A kind's own state starts with one. */
struct generator {
	struct source source;
	const struct model *model;
	struct generate_options options;
	uint64_t random;
	uint64_t tick; /* virtual time so far */
	struct references out;
};

struct model_kind {
	const char *name;
	unsigned parts;
	bool tolerates_reduction;
	/* `first_pass` is a finished simulation of the trace, with its LRU curve. */
	int (*fit)(struct model *model, struct rewindable *trace,
		   const struct simulation *first_pass, const struct fit_options *options);
	/* Optional: checks what reading the fields one by one cannot. */
	int (*check)(const struct model *model);
	size_t generator_size;
	int (*start)(struct generator *generator); /* optional */
	/* Advances the tick, and adds references to generator->out. */
	int (*step)(struct generator *generator);
	void (*stop)(struct generator *generator); /* optional */
};

extern const struct model_kind model_lru_stack, model_a0, model_irm, model_wf;

int model_kind_find(const char *name, const struct model_kind **kind);
/* Set model->kind in a zeroed structure. This runs `first_pass`, which the caller frees. */
int model_fit(struct model *model, struct rewindable *trace, struct simulation *first_pass,
	      const struct fit_options *options);
/* The source borrows the model. */
int model_generate(const struct model *model, const struct generate_options *options,
		   struct source **source);
int model_save(const struct model *model, struct outfile *file);
int model_load(const char *path, struct model *model);
void model_free(struct model *model);

/* Shared by the kinds. */
int fit_depths(struct model *model, const struct simulation *first_pass);
/* References the page at `depth` in the stack, or a new one if that is 0. Returns the page. */
int touch_depth(struct lru_stack *stack, uint64_t depth);

#endif
