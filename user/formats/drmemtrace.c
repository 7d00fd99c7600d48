/*
 * The text of drmemtrace's view tool. Its first columns have changed between
 * releases, so a reference is found by what follows them:
 *
 *   10   2: W0.T3256418 write   8 byte(s) @ 0x00007fff9a9e3528 by PC 0x00007fc205a61943
 */
#include "formats/format.h"

#include <ctype.h>
#include <strings.h>

/* The words before "byte(s)": two ordinals, the thread, the operation and the size. */
#define WORDS_MAX 5

static bool begins(struct span line, const char *prefix)
{
	return span_length(line) >= strlen(prefix) && !strncasecmp(line.at, prefix, strlen(prefix));
}

/* What the tool prints before and after the records. */
static bool is_framing(struct span line)
{
	uint64_t total;

	if (take_decimal(&line, &total))
		return begins(line, ": total");
	return begins(line, "Output format") || begins(line, "<--record") ||
	       begins(line, "View tool results") || begins(line, "Trace invariant checks");
}

/* "77", "T77" or "W0.T77". Returns 0 for any other word. */
static uint64_t thread_of(struct span word)
{
	struct span digits = { word.end, word.end };
	uint64_t thread;

	while (digits.at > word.at && isdigit((unsigned char)digits.at[-1]))
		digits.at--;
	return take_decimal(&digits, &thread) ? thread : 0;
}

/* `words` are the thread, the operation and the size. */
static bool parse_reference(struct span *words, struct span line, struct row *row)
{
	if (!take_decimal(&words[2], &row->bytes) || !is_one_of(take_word(&line), "@ "))
		return false;
	row->address = line;
	row->thread = thread_of(words[0]);
	row->write = is_one_of(words[1], "write ");
	row->is_skipped = begins(words[1], "pref") || is_one_of(words[1], "iflush dflush ");
	if (row->is_skipped)
		row->note = "its prefetches and flushes cannot fault, and are left out";
	return take_hex(&line, &row->value) &&
	       (row->write || row->is_skipped || is_one_of(words[1], "ifetch read "));
}

/* The bytes of a long instruction run on to a line of their own, after "ordinal: thread". */
static bool is_continuation(struct span line)
{
	uint64_t number;
	struct span word;

	take_decimal(&line, &number);
	word = take_word(&line);
	if (word.at == word.end || word.end[-1] != ':' || !thread_of(take_word(&line)))
		return false;
	while (take_hex(&line, &number))
		;
	return at_line_end(&line);
}

static bool parse(struct span line, const struct layout *layout, struct row *row)
{
	struct span words[WORDS_MAX + 1], rest;

	skip_separators(&line);
	rest = line;
	for (size_t i = 0; i <= WORDS_MAX && !row->is_skipped; i++) {
		words[i] = take_word(&rest);
		if (i >= 3 && is_one_of(words[i], "byte(s) "))
			return parse_reference(&words[i - 3], rest, row);
		row->is_skipped = is_one_of(words[i], "<marker: <thread <entry ");
	}
	row->is_skipped = row->is_skipped || is_framing(line) || is_continuation(line);
	row->support = SUPPORT_NONE;
	return row->is_skipped;
}

const struct format format_drmemtrace = {
	.name = "drmemtrace",
	.shape = "a record as drmemtrace's view tool prints it",
	.base = 16,
	.has_addresses = true,
	.has_writes = true,
	.thread_note = "it does not name processes, so its threads are taken to share their memory",
	.parse = parse,
};
