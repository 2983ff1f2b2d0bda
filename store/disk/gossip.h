/* Telling peers where we are, and learning where they are, also from a partner that we share. */
#pragma once

#include "proto/message.h"
#include "store/disk/disk.h"

/* As host: takes in the caller's whereabouts, and answers with ours and those that it asks for. */
MUST_CHECK enum status gossip_answer(struct home *home, struct public_key caller,
                                     struct call *call);

/* Set the first, and zero the rest. */
struct announcement {
    /* Overrule a later statement by our key. Only a person may ask for that, or two machines with
     * one key would take the partners from each other for ever. */
    bool insist;

    bool outranked; /* A peer keeps to such a statement: from another machine, or a clock that was
                       ahead. */
    struct strings untold; /* The names of those that could not be reached. */
};

#define GOSSIP_OUTRANKED_ADVICE                                                              \
    "Partners keep to an address that was announced with this key elsewhere, or by a later " \
    "clock. If they should use this machine, run `kith partner announce`."

/* Tells every peer our present routes. */
MUST_CHECK enum status gossip_announce(struct disk *disk, struct announcement *announcement);

struct circle;

/* Asks the peers that are online about those that are not. Says nothing of ourselves, since this
 * may be a machine that has only borrowed the key. `news` says whether someone has moved. */
MUST_CHECK enum status gossip_ask(struct circle *circle, bool *news);
