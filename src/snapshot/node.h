/* One entry of a folder in a snapshot, and the piece that stands for its content. */
#pragma once

#include "base/crypto.h"
#include "base/cursor.h"

#include <sys/stat.h>

enum {
    NODE_NAME_MAX = 1023,
    NODE_TARGET_MAX = 4095,
    NODE_XATTRS_MAX = 512 << 10,
    TREE_DEPTH_MAX = 8192,
};

enum piece_type {
    PIECE_EMPTY,
    PIECE_HOLE,
    PIECE_CHUNK, /* The bytes are the chunk with this id. */
    PIECE_LIST,  /* The chunk with this id lists smaller pieces. */
};

/* Zeroed means no content. */
struct piece {
    enum piece_type type;
    uint64_t size; /* Of the content that it stands for. */
    struct digest id;
};

void piece_write(struct buffer *out, const struct piece *piece);
struct piece piece_read(struct cursor *in);
bool piece_equal(const struct piece *a, const struct piece *b);

enum node_type {
    /* Something had this name and was left out. A restore with --delete leaves it alone. */
    NODE_OMITTED,
    NODE_FILE,
    NODE_FOLDER,
    NODE_SYMLINK,
    NODE_FIFO,
    NODE_SOCKET,
    NODE_CHARACTER_DEVICE,
    NODE_BLOCK_DEVICE,
};

enum node_flags {
    NODE_LINKED = 1,    /* It has other names, which share `device` and `inode`. */
    NODE_SPARSE = 2,    /* Runs of zeros are to be restored as holes. */
    NODE_UNSURE = 4,    /* Its times do not vouch for its content: read it again next time. */
    NODE_TORN = 8,      /* It changed while it was read. */
    NODE_UNLISTED = 16, /* A folder that had entries of which the snapshot knows nothing. */
    NODE_FOLLOWED = 32, /* A folder whose name was a link that led to it. */
    NODE_MARKED = 64,   /* A folder with a marker, which excluded all else that is ever in it. */
};

struct moment {
    int64_t seconds;
    uint32_t nanoseconds;
};

/* The bytes are borrowed. */
struct node {
    struct bytes name;
    enum node_type type;
    unsigned flags;
    uint32_t mode, uid, gid;
    struct moment modified, changed;
    uint64_t inode, device;
    struct piece content;  /* Of a file, or a folder's entries. */
    struct bytes target;   /* Of a symbolic link. */
    uint32_t major, minor; /* Of a device. */
    struct bytes xattrs;   /* Pairs of a sized name and a sized value, ACLs among them. */
};

/* All that `info` can tell. */
struct node node_from_stat(struct bytes name, const struct stat *info);
/* The type's S_IF bits. */
mode_t node_format(const struct node *node);
const char *node_type_name(enum node_type type);
int moment_compare(struct moment a, struct moment b);

void node_write(struct buffer *out, const struct node *node);
/* The name is sure to be a single component, so that it cannot lead out of its folder. */
void node_read(struct cursor *in, struct node *out);
/* For bytes that node_write() made. */
struct node node_of(struct bytes encoded);
/* The folders in a stream's name never existed, so they have no attributes to restore. */
bool node_is_invented(const struct node *folder);
/* For whoever hands its content to the user. */
void node_warn_if_torn(const struct node *node, const struct env *env, const char *path);
