/* For those who rewrite stripes. The calls for whole stripes are in draft.h. */
#pragma once

#include "store/disk/draft.h"

/* For a stripe that stays, though the draft holds some of its content again: as with
 * draft_replace(), the commit fails unless the new stripes are as redundant as this one. */
void draft_match_margin(struct draft *draft, const struct stripe *stripe);

/* The same rule for content that earlier commits have stored again. The stripe may go once its
 * margin to keep is no more than what is offered by each stripe that has the content now, and by
 * the weakest of the catalog's log, which leads to those. */
int draft_margin_to_keep(const struct draft *draft, const struct stripe *stripe);
int draft_margin_offered(const struct draft *draft, const struct stripe *stripe);
int draft_margin_of_log(const struct draft *draft);

/* Earlier snapshots follow an entry that is sent again. True if they had better not: its committed
 * place, which is then in `kept`, is not lost, and might outlast the drafted one. */
bool draft_would_endanger(const struct draft *draft, const struct entry *drafted,
                          struct stripe_id *kept);

/* The place in the catalog's log from which a commit should write it again, because the shape there
 * no longer suits the circle. SIZE_MAX if there is none, or if that cannot be done now. */
size_t draft_first_misshapen_segment(const struct draft *draft);
