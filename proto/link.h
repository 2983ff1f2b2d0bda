/* The calling end of a connection to one peer. One thread at a time.
 *
 * It dials when there is something to send, tries all routes, and repeats what a broken connection
 * lost. Every call comes back: with the peer's authenticated reply, or with ST_UNREACHABLE or
 * ST_DENIED when there can be none. */
#pragma once

#include "proto/card.h"
#include "proto/wire.h"

struct link;

/* Borrows `env`, `network` and `self`. Does not touch the network yet. */
struct link *link_new(const struct env *env, struct network *network, const struct identity *self,
                      const struct card *host);
/* Hands back the calls that are not done, as failed. */
void link_free(struct link *link, struct call_queue *done);

void link_send(struct link *link, struct call *call);
/* Works until some calls are done, `wake_fd` (or -1) is readable, or a moment has passed. With
 * nothing to do, it waits for `wake_fd` alone. */
void link_work(struct link *link, int wake_fd, struct call_queue *done);

/* Dials, makes one call, waits for it and hangs up. Returns the reply's status. */
MUST_CHECK enum status link_call_once(const struct env *env, const struct uplink *uplink,
                                      const struct identity *self, const struct card *host,
                                      struct call *call);
