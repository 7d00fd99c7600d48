/* perf script -F pid,tid,time,event,addr,ip: "102/102 240.945174: page-faults: 55cb2681b1e0
 * ffffffff817d4191". */
#include "formats/format.h"

/* Consumes a decimal number and the character that must follow it. Returns its digits, or 0. */
static size_t take_until(struct span *line, char follower, uint64_t *value)
{
	const char *end = memchr(line->at, follower, line->end - line->at);
	struct span number = { line->at, end };
	size_t digits;

	if (!end || !take_decimal(&number, value) || number.at != end)
		return 0;
	digits = end - line->at;
	line->at = end + 1;
	return digits;
}

static bool take_time(struct span *line, uint64_t *ns)
{
	uint64_t seconds;
	size_t decimals;

	if (!take_until(line, '.', &seconds) || seconds > UINT32_MAX)
		return false;
	decimals = take_until(line, ':', ns);
	if (!decimals || decimals > 9)
		return false;
	for (; decimals < 9; decimals++)
		*ns *= 10;
	*ns += seconds * SECOND;
	return true;
}

static bool parse(struct span line, const struct layout *layout, struct row *row)
{
	uint64_t ignored;

	if (!take_until(&line, '/', &row->pid) || !take_decimal(&line, &ignored) ||
	    !take_time(&line, &row->time_ns))
		return false;
	skip_separators(&line);
	while (line.at < line.end && *line.at != ' ' && *line.at != '\t')
		line.at++;
	if (line.at[-1] != ':')
		return false;
	skip_separators(&line);
	if (!take_hex(&line, &row->value))
		return false;
	take_hex(&line, &ignored);
	return at_line_end(&line);
}

const struct format format_perf = {
	.name = "perf",
	.shape = "the output of perf script -F pid,tid,time,event,addr,ip",
	.has_addresses = true,
	.has_samples = true,
	.parse = parse,
};
