/* Tries a partner's route from the outside when it asks, for its `kith doctor`. Only a route that
 * the partner is known by is dialled, and only to shake hands with that partner's key. */
#pragma once

#include "proto/listener.h"
#include "store/disk/home.h"

struct dial_backs;

struct dial_backs *dial_backs_new(const struct home *home);
/* Visits that are not finished get no reply. */
void dial_backs_free(struct dial_backs *all);

/* On success it has taken the visit over, and hands it back through dial_back_finished(). */
MUST_CHECK enum status dial_back_start(struct dial_backs *all, const struct member *member,
                                       struct visit *visit);
/* Never blocks. True if it has put a visit, with its reply, into `out`. */
bool dial_back_finished(struct dial_backs *all, struct visit *out);
bool dial_backs_are_pending(const struct dial_backs *all);
