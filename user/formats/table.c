/* One row of delimited text, whose columns are known. */
#include "formats/table.h"

#include "formats/cells.h"

#include <ctype.h>

/* The numbers are Dinero's labels, and then the codes of SCSI's READ and WRITE commands. */
static const char reads[] =
	"0 r read l ld load i ifetch fetch get gets false ra rs 2 3 08 28 88 a8 ";
static const char writes[] = "1 w write s st store m modify set add replace cas append prepend "
			     "delete incr decr put true ws 0a 2a 8a aa ";

unsigned table_match_headings(struct span line, const struct column_choice *choice,
			      struct layout *layout)
{
	unsigned found = 0;

	memcpy(layout->position, choice->position, sizeof(layout->position));
	for (unsigned position = 1; line.at; position++) {
		struct span cell = take_cell(&line, layout->delimiter);

		for (size_t column = 0; column < COLUMNS; column++) {
			if (!layout->position[column] && choice->heading[column].at &&
			    is_named(cell, choice->heading[column])) {
				layout->position[column] = position;
				found++;
			}
		}
	}
	return found;
}

static bool parse_address(struct span cell, const struct layout *layout, uint64_t *value)
{
	if (layout->base == 10 && parse_whole(cell, value))
		return true;
	return take_address(&cell, layout, value) && cell.at == cell.end;
}

static bool parse_operation(struct span cell, struct row *row)
{
	uint64_t number;

	if (is_one_of(cell, reads))
		return true;
	row->write = is_one_of(cell, writes);
	if (row->write)
		return true;
	/* A spreadsheet may have made 1 into 1.00. */
	if (!parse_whole(cell, &number) || (number > 1 && number != 28))
		return false;
	row->write = number == 1;
	return true;
}

static bool parse_cell(enum column column, struct span cell, const struct layout *layout,
		       struct row *row)
{
	switch (column) {
	case COLUMN_ADDRESS:
		row->address = cell;
		return parse_address(cell, layout, &row->value);
	case COLUMN_KEY:
		row->address = cell;
		return cell.at < cell.end;
	case COLUMN_SNAPSHOT:
		return parse_whole(cell, &row->snapshot);
	case COLUMN_TIME:
		return parse_scaled(cell, layout->delimiter, layout->time_unit_ns, &row->time_ns);
	case COLUMN_PID:
		return parse_whole(cell, &row->pid);
	case COLUMN_SPACE:
		return parse_whole(cell, &row->space) && row->space++ < SPACE_IDS;
	case COLUMN_OPERATION:
		return parse_operation(cell, row);
	default:
		return parse_whole(cell, &row->bytes);
	}
}

/*
 * `rest` follows the cells that were taken. Our own CSV, and a table of numbers parted by blanks,
 * may go on with any remark, since a word there cannot be part of a number that was split.
 */
static bool has_surplus(struct span rest, size_t taken, const struct layout *layout)
{
	struct span next;

	if (!rest.at || !layout->header_cells ||
	    taken + count_filled_cells(rest, layout->delimiter) <= layout->header_cells)
		return false;
	if (layout->position[COLUMN_KEY] ||
	    (layout->format != &format_csv && layout->delimiter != ' '))
		return true;
	next = take_cell(&rest, layout->delimiter);
	return next.at < next.end && isdigit((unsigned char)*next.at);
}

bool table_parse(struct span line, const struct layout *layout, struct row *row)
{
	unsigned missing = 0, position;

	for (size_t column = 0; column < COLUMNS; column++)
		missing += layout->position[column] != 0;
	for (position = 1; missing && line.at; position++) {
		struct span cell = take_cell(&line, layout->delimiter);

		for (size_t column = 0; column < COLUMNS; column++) {
			if (layout->position[column] != position)
				continue;
			if (!parse_cell(column, cell, layout, row))
				return false;
			missing--;
		}
	}
	if (has_surplus(line, position - 1, layout))
		row->problem = SURPLUS_CELLS;
	row->has_time = row->time_ns;
	row->has_pid = row->pid || row->space > 1;
	if (layout->position[COLUMN_KEY] && row->bytes) {
		row->note = "the objects' sizes are dropped: each key counts as one page";
		row->bytes = 0;
	}
	return !missing;
}
