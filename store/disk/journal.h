/* The entries of stripes that have their quorum but are not committed yet, so that a run which is
 * interrupted can be resumed. It is a cache: what it says is checked against fresh inventory. */
#pragma once

#include "store/disk/claim.h"
#include "store/disk/entry.h"

/* Set `home`, and zero the rest. */
struct journal {
    const struct home *home;
    struct claim claim;
    uint64_t size;
    bool broken;
};

/* `entries` are in the form of entry_write(). A failure only costs the ability to resume. */
void journal_add(struct journal *journal, struct bytes entries);
/* Takes over the journals of runs that have ended, and visits their entries. With no visitor, they
 * are thrown away. */
MUST_CHECK enum status journal_inherit(struct journal *journal, entry_visitor *visit,
                                       void *context);
/* With `keep`, a later run inherits it. It can be added to again, as a new one. */
void journal_close(struct journal *journal, bool keep);
