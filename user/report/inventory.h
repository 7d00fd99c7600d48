/* One reading of a trace, for `info`. */
#ifndef REPORT_INVENTORY_H
#define REPORT_INVENTORY_H

#include "trace/stream.h"

/* Makes the trace's summary, with its "processes". */
int take_inventory(struct source *source, bool with_mappings, json_t **summary);

#endif
