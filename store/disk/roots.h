/* The roots that partners hold for us: learning from those we did not write, and publishing ours.
 * One thread at a time. */
#pragma once

#include "store/disk/catalog.h"
#include "store/disk/inquiry.h"
#include "store/disk/root.h"

struct roots;

/* Borrows both. */
struct roots *roots_new(struct circle *circle, struct catalog *catalog);
void roots_free(struct roots *roots);
/* In place of the one that it was made with, from the next catch-up on. Ends any distrust. */
void roots_use_catalog(struct roots *roots, struct catalog *catalog);

/* Surveys the partners, and takes in the partner lists and catalogs of their newest roots.
 * It warns and goes on with what it can read, and is ST_NO_QUORUM only if that leaves nothing.
 * A patience whose `enough` is below the number that makes us sure is raised to that. */
MUST_CHECK enum status roots_catch_up(struct roots *roots, const struct patience *patience);
/* ST_NO_QUORUM unless the last catch-up is sure to have included the newest commit. */
MUST_CHECK enum status roots_check_sure(const struct roots *roots);
/* ST_NO_QUORUM if it left a later root than ours unread, and absent partners may help with that. */
MUST_CHECK enum status roots_check_read(const struct roots *roots);
/* The highest in sequence that we have seen, or NULL. */
const struct root *roots_newest(const struct roots *roots);
/* Did its last survey list a newest root that we have yet to read? */
bool roots_are_news_at(const struct roots *roots, const struct seat *seat);
/* How many segments our log shares with every log that we have merged and not yet committed. */
size_t roots_shared_with_merged(const struct roots *roots);
/* After a break-in. From now on, our own record of a partner outranks that of any root, and a root
 * that we cannot make sense of is superseded, so that none can stand in the way of ours. */
void roots_distrust(struct roots *roots);
/* From now on, a root whose catalog is beyond repair no longer stands in the way of deleting. */
void roots_abandon_unreadable(struct roots *roots);

/* After a catch-up: reads our current root back from the partners that list it. One whose copy is
 * damaged gets it again with the next publication. */
MUST_CHECK enum status roots_challenge(struct roots *roots);

/* Inside a transaction of the catalog: sends the partners a root for it, a new one if the last is
 * out of date, and waits. `quorum` of those that give us space must take it, or it is ST_NO_QUORUM.
 * With 0, it goes to whoever is there. */
MUST_CHECK enum status roots_publish(struct roots *roots, unsigned quorum);
/* Did its last survey list the root that goes with our catalog? */
bool roots_is_current_at(const struct roots *roots, const struct seat *seat);
/* The seat's newest roots that our saved catalog includes, the latest first, and our own. */
struct root_set roots_accounted_for(const struct roots *roots, const struct seat *seat);
