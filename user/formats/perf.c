/*
 * The output of perf script. Whichever fields were asked for, they come in this order:
 *
 *   command pid/tid [cpu] time: period event: address symbol (file) ip symbol (file)
 *
 * A call chain takes the place of the ip, with one line for each frame.
 */
#include "formats/cells.h"
#include "formats/evidence.h"
#include "formats/format.h"

#include <ctype.h>

/* A line's later words are never needed. */
#define WORDS_MAX 16
/* perf pads its numbers. Each width counts the space before it, from the end of the last word. */
#define PERIOD_WIDTH 11
#define ADDRESS_WIDTH 17
#define IP_WIDTH 18
/* Where executables that are not position-independent start. */
#define ADDRESS_LEAST 0x400000

struct words {
	struct span word[WORDS_MAX];
	size_t width[WORDS_MAX];
	size_t count;
};

static bool is_blank(char character)
{
	return character == ' ' || character == '\t';
}

static void split(struct span line, struct words *words)
{
	for (words->count = 0; words->count < WORDS_MAX; words->count++) {
		const char *previous_end = line.at, *first;

		skip_separators(&line);
		if (line.at == line.end || starts_with(&line, "# "))
			return;
		for (first = line.at; line.at < line.end && !is_blank(*line.at);)
			line.at++;
		words->word[words->count] = (struct span){ first, line.at };
		words->width[words->count] = line.at - previous_end + !words->count;
	}
}

static bool is_hex(struct span word, uint64_t *value)
{
	return take_hex(&word, value) && word.at == word.end;
}

static bool is_decimal(struct span word, uint64_t *value)
{
	return take_decimal(&word, value) && word.at == word.end;
}

/* Tells an address from a symbol or a command that is spelled in hexadecimal, such as "add". */
static bool is_address(const struct words *words, size_t i)
{
	uint64_t ignored;

	return i < words->count && is_hex(words->word[i], &ignored) &&
	       (isdigit((unsigned char)*words->word[i].at) || span_length(words->word[i]) >= 8);
}

static bool is_time(struct span word, uint64_t *ns)
{
	return *--word.end == ':' && memchr(word.at, '.', span_length(word)) &&
	       parse_scaled(word, ' ', SECOND, ns);
}

static bool is_event(const struct words *words, size_t i)
{
	uint64_t ignored;

	return i < words->count && words->word[i].end[-1] == ':' &&
	       isalpha((unsigned char)*words->word[i].at) &&
	       !is_hex((struct span){ words->word[i].at, words->word[i].end - 1 }, &ignored);
}

/* Looks backwards from word `end`, since the command before the ids may be any text. */
static void find_ids(const struct words *words, size_t end, struct row *row)
{
	while (end-- && !row->has_pid) {
		struct span word = words->word[end];
		const char *slash = memchr(word.at, '/', span_length(word));
		uint64_t id;

		if (!is_decimal((struct span){ word.at, slash ? slash : word.end }, &id) ||
		    (!slash && !row->has_time && words->width[end] == PERIOD_WIDTH))
			continue;
		row->has_pid = true;
		row->pid = id;
		row->thread = slash ? 0 : id;
	}
}

static size_t skip_period(const struct words *words, size_t i, struct row *row)
{
	uint64_t period;

	if (i + 1 >= words->count || !is_decimal(words->word[i], &period) ||
	    (!is_event(words, i + 1) && words->width[i] != PERIOD_WIDTH))
		return i;
	if (period > 1)
		row->note = "perf kept only some of the events; perf record -c 1 keeps them all";
	return i + 1;
}

/* Reads the fields before the address. Returns its index, or WORDS_MAX if nothing shows it. */
static size_t parse_prefix(const struct words *words, struct row *row)
{
	for (size_t i = 0; i < words->count; i++) {
		if (!is_time(words->word[i], &row->time_ns))
			continue;
		row->has_time = true;
		find_ids(words, i, row);
		i = skip_period(words, i + 1, row);
		return i + is_event(words, i);
	}
	row->time_ns = 0;
	/* Without a time, only the padding marks a line as perf's. */
	for (size_t i = 0; i < words->count; i++) {
		if (is_address(words, i) &&
		    (words->width[i] == ADDRESS_WIDTH || (i && words->width[i] == IP_WIDTH))) {
			find_ids(words, i, row);
			return i;
		}
	}
	return WORDS_MAX;
}

/* Without its padding, one number before a symbol is taken for the ip, as it is by default. */
static bool is_only_ip(const struct words *words, size_t i)
{
	if (words->width[i] == ADDRESS_WIDTH)
		return false;
	for (size_t later = i + 1; later < words->count; later++)
		if (is_address(words, later))
			return false;
	return words->width[i] == IP_WIDTH || i + 1 < words->count;
}

/* PERF_RECORD_MMAP and its like, which the --show options add. */
static bool is_side_record(const struct words *words)
{
	for (size_t i = 0; i < words->count; i++)
		if (starts_with(&words->word[i], "PERF_RECORD_"))
			return true;
	return false;
}

/* A frame of a call chain starts with a tab, which an editor may have made into spaces. */
static bool is_frame(struct span line, const struct words *words)
{
	uint64_t ignored;

	return words->count && is_hex(words->word[0], &ignored) && is_blank(*line.at) &&
	       (*line.at == '\t' || words->width[0] > ADDRESS_WIDTH);
}

static bool parse_address(const struct words *words, size_t i, struct row *row)
{
	bool is_tracepoint = i < words->count && starts_with(&words->word[i], "address=");

	if (i < words->count) {
		row->address = words->word[i];
		row->address.at += is_tracepoint ? strlen("address=") : 0;
		if (!is_hex(row->address, &row->value))
			return false;
	}
	if (i == words->count || (!is_tracepoint && is_only_ip(words, i))) {
		row->problem = "this sample has no data address; record with perf record -d, and "
			       "print with perf script -F +pid,+addr";
	} else if (!row->value) {
		row->is_skipped = true;
		row->note = "its samples at address 0 have no address, and are left out";
	}
	return true;
}

/* Without a time, a line is perf's only if its number is unlike a page's, and unlike decimal. */
static enum support support_of_bare(const struct row *row)
{
	uint64_t ignored;

	if (row->is_skipped)
		return SUPPORT_FULL;
	return row->value < ADDRESS_LEAST || is_linux_page(row->value) ||
			       (!is_linux_address(row->value) && is_decimal(row->address, &ignored))
		       ? SUPPORT_AGAINST
		       : SUPPORT_FULL;
}

static bool parse(struct span line, const struct layout *layout, struct row *row)
{
	struct words words;
	size_t first;

	split(line, &words);
	first = parse_prefix(&words, row);
	if (is_side_record(&words) || (!row->has_time && is_frame(line, &words))) {
		*row = (struct row){ .is_skipped = true, .support = SUPPORT_NONE };
		return true;
	}
	if (first == WORDS_MAX || !parse_address(&words, first, row))
		return false;
	if (!row->has_time)
		row->support = support_of_bare(row);
	return true;
}

const struct format format_perf = {
	.name = "perf",
	.shape = "a sample as perf script -F +pid,+addr prints it",
	.base = 16,
	.has_addresses = true,
	.thread_note = "each id is taken for a process, though it may be a thread's; perf script "
		       "-F +pid,+tid settles it",
	.parse = parse,
};
