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
    uint64_t bytes_done;           /* For the progress, so parts of files count too. */
    const struct strings *sources; /* The snapshot's. */
    struct library *library;
    struct site site;
    struct haul *haul;
    struct hard_links *links;
    struct sql *met; /* NULL, or the folders so far, if those that exist are to stay as they are. */
    struct chunker chunker;
    struct namer namer;
    size_t strip;          /* The bytes of a snapshot's path that the target stands for. */
    struct buffer place;   /* Where the entry at hand goes. */
    struct shared *folder; /* The path of the folder that the last file went to. */
};

/* Sets `place` for the first `size` bytes of a snapshot's path, and returns the part that is its
 * folder. */
struct bytes restorer_locate(struct restorer *restorer, const char *path, size_t size);
/* The same for a whole path. Returns `place`. */
const char *restorer_place(struct restorer *restorer, const char *path);
/* Opens the place of a folder of the snapshot, as site_folder() does. */
MUST_CHECK enum status restorer_open_folder(struct restorer *restorer, const char *path, int *dir);
/* Counts a failure that concerns only this path as a problem. Returns any other. */
MUST_CHECK enum status restorer_judge(struct restorer *restorer, const char *path,
                                      enum status outcome);
/* Adds to what is done, and reports the progress. */
void restorer_advance(struct restorer *restorer, uint64_t bytes);
/* Adds an entry that is whole to the totals. */
void restorer_count(struct restorer *restorer, uint64_t size);
/* Is the path, by itself, one that the patterns name? */
bool restorer_matches(const struct restorer *restorer, const struct patterns *patterns,
                      const char *path);
/* Could they name something below it? */
bool restorer_reaches_below(const struct restorer *restorer, const struct patterns *patterns,
                            const char *path);

/* Restores anything but a folder into its folder, which exists. A file's content may come later. */
MUST_CHECK enum status restore_entry(struct restorer *restorer, const struct node *node,
                                     const char *path);
/* For the haul's listener: counts the file or its trouble, and frees it. */
MUST_CHECK enum status restore_file_finished(void *restorer, struct outfile *file);

/* These leave it to the caller to judge a failure. */
/* Names what is in the way of the folder that the walk has entered. A dry run meets the same
 * refusal here as a real one would. */
MUST_CHECK enum status restore_folder_announce(struct restorer *restorer, const struct walk *walk);
/* Makes one of the folders on the way to `path`, for now with a mode that lets us write in it. */
MUST_CHECK enum status restore_folder_make(struct restorer *restorer, const char *path,
                                           const struct walk_level *level);
/* Gives its own attributes to the folder that the walk is leaving. */
MUST_CHECK enum status restore_folder_finish(struct restorer *restorer, const struct walk *walk);

/* Deletes what the folder has and the snapshot knows that it had not. With `only_included`, just
 * those entries that an include pattern names. */
MUST_CHECK enum status restore_delete_extras(struct restorer *restorer, const struct node *folder,
                                             const char *path, bool only_included);
/* ST_USAGE if deleting in that target is most likely a slip. */
MUST_CHECK enum status restore_check_target(const struct restorer *restorer);

/* For the options' `only`. */
bool restore_choice_has(const struct strings *choice, const char *path);
bool restore_choice_reaches_below(const struct strings *choice, const char *folder);
/* Adds them to what is expected. Fails if one is not in the snapshot. */
MUST_CHECK enum status restore_choice_weigh(struct restorer *restorer, const struct node *root);
