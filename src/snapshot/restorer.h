/* What the parts of a restore share. */
#pragma once

#include "src/snapshot/chunker.h"
#include "src/snapshot/hard_links.h"
#include "src/snapshot/haul.h"
#include "src/snapshot/restore.h"
#include "src/snapshot/walk.h"

struct restorer {
    const struct restore_options *options;
    const struct observer *observer;
    struct restore_totals *totals;
    struct tally expected;
    struct library *library;
    struct site site;
    struct haul *haul;
    struct hard_links *links;
    struct chunker chunker;
    size_t strip;          /* The bytes of a snapshot's path that the target stands for. */
    struct buffer place;   /* Where the entry at hand goes. */
    struct shared *folder; /* The path of the folder that the last file went to. */
};

/* Sets `place` for the first `size` bytes of a snapshot's path, and returns the part that is its
 * folder. */
struct bytes restorer_locate(struct restorer *restorer, const char *path, size_t size);
/* Counts a failure that concerns only this path as a problem. Returns any other. */
MUST_CHECK enum status restorer_judge(struct restorer *restorer, const char *path,
                                      enum status outcome);
void restorer_advance(struct restorer *restorer, uint64_t files, uint64_t bytes);
/* Is the path, by itself, one that the patterns name? */
bool restorer_matches(const struct restorer *restorer, const struct patterns *patterns,
                      const char *path);
/* Could they name something below it? */
bool restorer_reaches_below(const struct restorer *restorer, const struct patterns *patterns,
                            const char *path);

/* Restores anything but a folder into its folder, which exists. A file's content may come later. */
MUST_CHECK enum status restore_entry(struct restorer *restorer, const struct node *node,
                                     const char *path);
MUST_CHECK enum status restore_file_finished(void *restorer, struct outfile *file);
/* Deletes what the folder has and the snapshot knows that it had not. With `only_included`, just
 * those entries that an include pattern names. */
MUST_CHECK enum status restore_delete_extras(struct restorer *restorer, const struct node *folder,
                                             const char *path, bool only_included);

/* For the options' `only`. */
bool restore_choice_has(const struct strings *choice, const char *path);
bool restore_choice_reaches_below(const struct strings *choice, const char *folder);
/* Adds them to what is expected. Fails if one is not in the snapshot. */
MUST_CHECK enum status restore_choice_weigh(struct restorer *restorer, const struct node *root);
