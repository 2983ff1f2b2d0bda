/* Reed-Solomon over one row of pages: liberasurecode with ISA-L's Cauchy matrix. Parity page i does
 * not depend on how many there are. Each thread needs a coder of its own. */
#pragma once

#include "proto/address.h"

struct coder;

struct coder *coder_new(void);
void coder_free(struct coder *coder);

/* From the `data` pages in `row`, writes the page at each position that has a place in `pages`,
 * data or parity. A data page may be in its place already. ST_IO if the back end is missing. */
MUST_CHECK enum status coder_encode(struct coder *coder, unsigned data, size_t page_bytes,
                                    const uint8_t *const row[POSITIONS_MAX],
                                    uint8_t *const pages[POSITIONS_MAX]);
/* At least `data` of `pages` are not NULL. Points the data pages that are NULL at rebuilt ones,
 * which last until the next decoding. The pages must have been verified (invariant 4): wrong input
 * gives wrong output, without an error. */
MUST_CHECK enum status coder_decode(struct coder *coder, unsigned data, size_t page_bytes,
                                    const uint8_t *pages[POSITIONS_MAX]);
