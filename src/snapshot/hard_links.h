/* The names of files that have several. The first is restored; the others are linked to it at the
 * end. They are kept in a temporary database, since a tree may consist of little else. */
#pragma once

#include "src/snapshot/site.h"

struct hard_links;

MUST_CHECK enum status hard_links_new(struct hard_links **out);
void hard_links_free(struct hard_links *links);

/* `place` is its path in the target, and `path` in the snapshot. Sets `*is_first` unless it is to
 * become a link. */
MUST_CHECK enum status hard_links_note(struct hard_links *links, const struct node *node,
                                       const char *place, const char *path, bool *is_first);
/* For a caller that makes its own links: puts the first name into `out`, which is empty, or
 * remembers `name` as that. */
MUST_CHECK enum status hard_links_first(struct hard_links *links, const struct node *node,
                                        const char *name, struct buffer *out);
/* The first name could not be restored, so whatever is there must not get more names. */
void hard_links_spoil(struct hard_links *links, const struct node *node);

/* Told of each link, with ST_OK or why it could not be made. A failure ends the work. */
typedef enum status link_listener(void *context, const char *path, uint64_t size,
                                  enum status outcome);
MUST_CHECK enum status hard_links_make(struct hard_links *links, struct site *site,
                                       link_listener *listen, void *context);
