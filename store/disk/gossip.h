/* Telling peers where we are, and learning where they are, also from a partner that we share. */
#pragma once

#include "proto/message.h"
#include "store/disk/disk.h"

/* As host: takes in the caller's whereabouts, and answers with ours and those that it asks for. */
MUST_CHECK enum status gossip_answer(struct home *home, struct call *call);

/* Tells every peer our present routes. `untold` gets the names of those that could not be reached.
 */
MUST_CHECK enum status gossip_announce(struct disk *disk, struct strings *untold);

struct circle;

/* Asks the peers that are online about those that are not. Says nothing of ourselves, since this
 * may be a machine that has only borrowed the key. `news` says whether someone has moved. */
MUST_CHECK enum status gossip_ask(struct circle *circle, bool *news);
