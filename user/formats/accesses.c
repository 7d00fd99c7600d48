/* The formats that differ only in their fields: a byte address, an operation and some numbers. */
#include "formats/cells.h"
#include "formats/format.h"

#define FORMS_MAX 2
#define FIELDS_MAX 6
/* No program has memory below this, so a smaller number is more likely something else. */
#define ADDRESS_LEAST 4096

enum field {
	END,
	ADDRESS,
	OPERATION,
	COUNT,	     /* of instructions or cycles, in decimal; it is not used */
	INSTRUCTION, /* its address and a colon; it is not used */
	SIZE,	     /* in the base of the addresses */
	/* A line may lack these. */
	MAYBE_COUNT,
	MAYBE_SIZE, /* in decimal */
	MAYBE_WRITEBACK,
	MAYBE_REMARK, /* any text, to the end of the line */
};

struct fields {
	enum field forms[FORMS_MAX][FIELDS_MAX];
	/* Operations, as is_one_of() takes them. Flushes act on a cache, and not on memory. */
	const char *reads, *writes, *flushes;
};

static bool take_operation(struct span *line, const struct fields *fields, struct row *row)
{
	struct span word = take_word(line);
	const char *colon = memchr(word.at, ':', span_length(word));

	if (unlikely(colon)) {
		word.end = colon;
		line->at = colon + 1;
		skip_separators(line);
	}
	if (is_one_of(word, fields->reads))
		return true;
	row->write = is_one_of(word, fields->writes);
	if (row->write)
		return true;
	row->is_skipped = true;
	row->note = "its copy-backs and invalidations touch no page, and are left out";
	return fields->flushes && is_one_of(word, fields->flushes);
}

static bool take_instruction(struct span *line)
{
	struct span word = take_word(line);
	uint64_t ignored;

	if (word.at == word.end || *--word.end != ':')
		return false;
	return take_hex(&word, &ignored);
}

/*
 * Words are usual, and so is one number. A number and more suggest some other table, and so does a
 * number after a very low address.
 */
static void take_remark(struct span *line, struct row *row)
{
	uint64_t ignored;

	if (at_line_end(line))
		return;
	row->note = row->note
			    ? row->note
			    : "the text at the ends of its lines is ignored; --columns can read it";
	if (take_hex(line, &ignored) && (!at_line_end(line) || row->value < ADDRESS_LEAST))
		row->support = SUPPORT_AGAINST;
	line->at = line->end;
}

static bool take_own_address(struct span *line, const struct layout *layout, struct row *row)
{
	row->address.at = line->at;
	/* This is how C's %p prints 0, which only a prefetch can have used. */
	if (unlikely(line->at < line->end && *line->at == '(')) {
		row->is_skipped = true;
		row->note = "its accesses to (nil) are left out";
		row->address = take_word(line);
		return is_one_of(row->address, "(nil) ");
	}
	if (!take_address(line, layout, &row->value))
		return false;
	row->address.end = line->at;
	return true;
}

static bool take_field(enum field field, struct span *line, const struct layout *layout,
		       struct row *row)
{
	uint64_t number;

	switch (field) {
	case ADDRESS:
		return take_own_address(line, layout, row);
	case OPERATION:
		return take_operation(line, layout->format->fields, row);
	case COUNT:
		return take_decimal(line, &number);
	case INSTRUCTION:
		return take_instruction(line);
	case SIZE:
		return layout->base == 16 ? take_hex(line, &row->bytes)
					  : take_decimal(line, &row->bytes);
	case MAYBE_COUNT:
		take_decimal(line, &number);
		return true;
	case MAYBE_SIZE:
		row->bytes = take_decimal(line, &number) ? number : 0;
		return true;
	case MAYBE_WRITEBACK:
		row->writeback = take_address(line, layout, &number) ? number : 0;
		return true;
	default:
		take_remark(line, row);
		return true;
	}
}

static bool parse_form(const enum field *form, struct span line, const struct layout *layout,
		       struct row *row)
{
	for (; *form != END; form++)
		if (!take_field(*form, &line, layout, row))
			return false;
	if (layout->format->is_generic &&
	    (row->value < ADDRESS_LEAST || (row->writeback && row->writeback < ADDRESS_LEAST)))
		row->support = SUPPORT_AGAINST;
	return at_line_end(&line);
}

/* "1,234" is a number with a thousands separator, not a label and an address. */
static bool is_grouped_number(struct span line)
{
	uint64_t ignored;

	return span_length(line) >= 5 && line.at[1] == ',' && *line.at != '0' &&
	       parse_whole(line, &ignored);
}

static bool parse(struct span line, const struct layout *layout, struct row *row)
{
	const struct fields *fields = layout->format->fields;

	skip_separators(&line);
	if (is_grouped_number(line))
		return false;
	for (size_t i = 0; i < FORMS_MAX && fields->forms[i][0] != END; i++) {
		if (parse_form(fields->forms[i], line, layout, row))
			return true;
		*row = (struct row){ 0 };
	}
	return false;
}

static char *print_rw(char *out, const struct trace_header *header,
		      const struct pagetrail_batch *batch, size_t i)
{
	out = print_hex(out, batch->pages[i] * header->page_size, 8);
	return mempcpy(out, batch_is_write(batch, i) ? " W" : " R", 2);
}

static char *print_din(char *out, const struct trace_header *header,
		       const struct pagetrail_batch *batch, size_t i)
{
	out = mempcpy(out, batch_is_write(batch, i) ? "1 " : "0 ", 2);
	return print_hex(out, batch->pages[i] * header->page_size, 1);
}

const struct format format_rw = {
	.name = "rw",
	.shape = "an address, and R or W",
	.base = 16,
	.base_rule = BASE_GUESSED,
	.has_addresses = true,
	.has_writes = true,
	.parse = parse,
	.print = print_rw,
	.fields =
		&(const struct fields){
			.forms = { { ADDRESS, OPERATION }, { OPERATION, ADDRESS } },
			.reads = "r read ",
			.writes = "w write ",
		},
};

const struct format format_din = {
	.name = "din",
	.shape = "a label from 0 to 5, then an address",
	.base = 16,
	.base_rule = BASE_GUESSED,
	.has_addresses = true,
	.has_writes = true,
	.parse = parse,
	.print = print_din,
	.fields =
		&(const struct fields){
			.forms = { { OPERATION, ADDRESS, MAYBE_REMARK } },
			.reads = "2 0 3 ",
			.writes = "1 ",
			.flushes = "4 5 ",
		},
};

/* Dinero IV's extended format. */
const struct format format_xdin = {
	.name = "xdin",
	.shape = "r, w, i, m, c or v, then an address and a size",
	.base = 16,
	.base_rule = BASE_GUESSED,
	.has_addresses = true,
	.has_writes = true,
	.parse = parse,
	.fields =
		&(const struct fields){
			.forms = { { OPERATION, ADDRESS, SIZE, MAYBE_REMARK } },
			.reads = "i r m ",
			.writes = "w ",
			.flushes = "c v ",
		},
};

const struct format format_ucsd = {
	.name = "ucsd",
	.shape = "l or s, an address, and perhaps a count",
	.base = 16,
	.base_rule = BASE_GUESSED,
	.has_addresses = true,
	.has_writes = true,
	.parse = parse,
	.fields =
		&(const struct fields){
			.forms = { { OPERATION, ADDRESS, MAYBE_COUNT } },
			.reads = "l ",
			.writes = "s ",
		},
};

/* Pin has two tools named pinatrace. One adds the size, and perhaps the value. */
const struct format format_pin = {
	.name = "pin",
	.shape = "an instruction's address and a colon, R or W, then an address",
	.base = 16,
	.base_rule = BASE_USUAL,
	.has_addresses = true,
	.has_writes = true,
	.parse = parse,
	.fields =
		&(const struct fields){
			.forms = { { INSTRUCTION, OPERATION, ADDRESS, MAYBE_SIZE, MAYBE_REMARK } },
			.reads = "r ",
			.writes = "w ",
		},
};

/* Ramulator's traces of a CPU. Those of memory are rw in version 1, and ldst in version 2. */
const struct format format_ramulator = {
	.name = "ramulator",
	.shape = "a count, an address, and perhaps R, W or an address written back",
	.base = 10,
	.base_rule = BASE_USUAL,
	.has_addresses = true,
	.has_writes = true,
	.parse = parse,
	.is_generic = true,
	.fields =
		&(const struct fields){
			.forms = { { COUNT, ADDRESS, MAYBE_WRITEBACK },
				   { COUNT, ADDRESS, OPERATION } },
			.reads = "r ",
			.writes = "w ",
		},
};

const struct format format_ldst = {
	.name = "ldst",
	.shape = "LD or ST, then an address",
	.base = 10,
	.base_rule = BASE_GUESSED,
	.has_addresses = true,
	.has_writes = true,
	.parse = parse,
	.fields =
		&(const struct fields){
			.forms = { { OPERATION, ADDRESS } },
			.reads = "ld ",
			.writes = "st ",
		},
};

/* The other operations come from DRAMSim2's traces. Both tools take P_LOCK_WR for a read. */
const struct format format_dramsim3 = {
	.name = "dramsim3",
	.shape = "an address, READ or WRITE, and a cycle",
	.base = 16,
	.base_rule = BASE_GUESSED,
	.has_addresses = true,
	.has_writes = true,
	.parse = parse,
	.fields =
		&(const struct fields){
			.forms = { { ADDRESS, OPERATION, COUNT } },
			.reads = "read ifetch p_mem_rd p_fetch p_lock_rd p_lock_wr ",
			.writes = "write p_mem_wr boff ",
		},
};
