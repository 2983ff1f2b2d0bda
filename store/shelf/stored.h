/* The names of blocks and roots, and the heading of a block's file. Shelves, folders and buckets
 * all use them, so that one can be copied to another. */
#pragma once

#include "proto/inventory.h"
#include "proto/survey.h"

#define BLOCKS_FOLDER "blocks"
#define ROOTS_FOLDER "roots"

enum {
    BLOCK_BINS = 256,
    BLOCK_FILE_HEADING_BYTES = 7 + 1 + BLOCK_ADDRESS_BYTES + 4 + 8,
};

/* A block's file: the live one, or one that went on hold at `deleted_ms`. */
struct copy {
    struct block_address address;
    int64_t deleted_ms; /* 0 for the live copy. */
};

struct root_file {
    struct root_id id;
    int64_t arrived_ms, superseded_ms;
};

/* From the owner's folder. */
struct stored_path {
    char text[96];
};

unsigned stored_bin_of(const struct block_address *address);
struct stored_path stored_block_path(const struct copy *copy);
struct stored_path stored_root_path(const struct root_file *file);
/* These take the last part of a path, and return false if it is something else's. */
bool stored_block_parse(const char *name, struct copy *out);
bool stored_root_parse(const char *name, struct root_file *out);

void stored_heading_write(struct buffer *out, const struct block_address *address, size_t size,
                          uint64_t checksum);
/* Finds the block in a file. False if the file is damaged, or is another address's. */
bool stored_block_unwrap(const struct block_address *address, struct bytes file,
                         struct bytes *block);
