#ifndef FORMATS_CHAMPSIM_H
#define FORMATS_CHAMPSIM_H

#include "formats/format.h"

/* ChampSim's traces of CloudSuite have records of this size, which start as the others do. */
#define CLOUDSUITE_RECORD_SIZE 96

/* Whether what is buffered looks like ChampSim's records, if each has `size` bytes. */
bool champsim_has_records_of(const struct input *input, size_t size);

#endif
