/* Reed-Solomon over one row of pages: liberasurecode with ISA-L's Cauchy matrix. Parity page i does
 * not depend on how many there are. liberasurecode is not thread-safe: use one coder at a time. */
#pragma once

#include "proto/address.h"

struct coder;

struct coder *coder_new(void);
void coder_free(struct coder *coder);

/* `row` is `data` pages of equal size, end to end. Writes the page at each position that has a
 * place in `pages`, data or parity. ST_IO if the library's back end is missing. */
MUST_CHECK enum status coder_encode(struct coder *coder, unsigned data, struct bytes row,
                                    uint8_t *const pages[POSITIONS_MAX]);
/* Rebuilds the row from the first `data` pages that are not NULL; there are at least that many.
 * They must have been verified (invariant 4): wrong input gives wrong output, without an error. */
MUST_CHECK enum status coder_decode(struct coder *coder, unsigned data, size_t page_bytes,
                                    const uint8_t *const pages[POSITIONS_MAX], uint8_t *row);
