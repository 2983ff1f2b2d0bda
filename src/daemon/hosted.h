/* What we keep for partners, as commands see it. The daemon goes through its steward instead. */
#pragma once

#include "store/disk/home.h"
#include "store/shelf/shelf.h"

/* The home's shelf, for the caller to free. */
struct shelf *hosted_shelf(const struct home *home);
/* Makes an empty shelf where there is none. It never deletes: `made` is false if one is there. */
MUST_CHECK enum status hosted_make_shelf(const struct home *home, bool *made);

/* What we keep for the member: zeros if nothing. ST_UNREACHABLE if the shelf is not there. */
MUST_CHECK enum status hosted_usage(const struct home *home, const struct member *member,
                                    struct usage *out);
