/* Builds a snapshot's tree from its nodes, given depth first. */
#pragma once

#include "src/snapshot/listing.h"

struct assembly_level {
    struct buffer folder;
    struct listing_writer entries;
    unsigned flags; /* That the folder has gained since. */
};

/* Set `packer`, and zero the rest. */
struct assembly {
    struct packer *packer;
    struct assembly_level *levels;
    size_t depth;
    struct buffer scratch;
    /* Of the outermost folder, once that has been left. */
    struct piece tree;
    bool listed;
};

void assembly_free(struct assembly *assembly);
/* Nodes are in the form of node_write(). A folder's content is filled in when it is left. */
void assembly_enter(struct assembly *assembly, struct bytes folder);
/* Gives the innermost folder a flag. */
void assembly_mark(struct assembly *assembly, enum node_flags flag);
MUST_CHECK enum status assembly_add(struct assembly *assembly, struct bytes node);
MUST_CHECK enum status assembly_omit(struct assembly *assembly, struct bytes name);
MUST_CHECK enum status assembly_leave(struct assembly *assembly);
