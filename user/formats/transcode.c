#include "formats/filter.h"

#include <iconv.h>

#define LONGEST_CHARACTER 4

struct transcoder {
	struct input input;
	iconv_t converter;
	const char *encoding;
};

static const struct {
	const char *encoding, *mark;
	size_t size;
} marks[] = {
	{ NULL, "\xef\xbb\xbf", 3 },	   { "UTF-32LE", "\xff\xfe\0\0", 4 },
	{ "UTF-32BE", "\0\0\xfe\xff", 4 }, { "UTF-16LE", "\xff\xfe", 2 },
	{ "UTF-16BE", "\xfe\xff", 2 },
};

static int produce(struct input *input, uint8_t *to, size_t room, size_t *count)
{
	struct transcoder *transcoder = (struct transcoder *)input;
	struct input *inner = input->inner;
	size_t in_size, out_size = room;
	char *in, *out = (char *)to;

	TRY(input_fill(inner, LONGEST_CHARACTER));
	in = (char *)inner->at;
	in_size = input_available(inner);
	iconv(transcoder->converter, &in, &in_size, &out, &out_size);
	inner->at = (const uint8_t *)in;
	*count = room - out_size;
	if (!*count && in_size)
		return fail(EBADMSG, "the %s text is truncated or malformed at byte %" PRIu64,
			    transcoder->encoding, input_offset(inner));
	return 0;
}

static void release(struct input *input)
{
	iconv_close(((struct transcoder *)input)->converter);
}

/* Without a mark, UTF-16 shows as ASCII with a zero in every other byte. */
static const char *guess_unmarked(const struct input *input)
{
	size_t pairs = MIN(input_available(input) / 2, 16), little = 0, big = 0;

	for (size_t i = 0; i < pairs; i++) {
		little += input->at[2 * i] && !input->at[2 * i + 1];
		big += !input->at[2 * i] && input->at[2 * i + 1];
	}
	if (pairs && little == pairs)
		return "UTF-16LE";
	return pairs && big == pairs ? "UTF-16BE" : NULL;
}

static const char *take_encoding(struct input *input)
{
	for (size_t i = 0; i < ARRAY_SIZE(marks); i++) {
		if (input_starts_with(input, marks[i].mark, marks[i].size)) {
			input->at += marks[i].size;
			return marks[i].encoding;
		}
	}
	return guess_unmarked(input);
}

int filter_to_utf8(struct input **input)
{
	const char *encoding = take_encoding(*input);
	struct transcoder *transcoder;
	iconv_t converter;

	if (!encoding)
		return 0;
	converter = iconv_open("UTF-8", encoding);
	if ((intptr_t)converter == -1)
		return fail_errno("cannot convert from %s", encoding);
	transcoder = malloc(sizeof(*transcoder));
	if (!transcoder) {
		iconv_close(converter);
		return fail_memory();
	}
	*transcoder = (struct transcoder){
		{ .produce = produce, .release = release, .inner = *input }, converter, encoding
	};
	*input = &transcoder->input;
	return 0;
}
