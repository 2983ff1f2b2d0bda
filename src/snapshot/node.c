/* Encoding and decoding of nodes and pieces. */
#include "src/snapshot/node.h"

#include "base/memory.h"

#include <assert.h>
#include <string.h>
#include <sys/sysmacros.h>

static const struct {
    mode_t format;
    const char *name;
} types[] = {
    [NODE_OMITTED] = {0, "omitted"},
    [NODE_FILE] = {S_IFREG, "file"},
    [NODE_FOLDER] = {S_IFDIR, "dir"},
    [NODE_SYMLINK] = {S_IFLNK, "symlink"},
    [NODE_FIFO] = {S_IFIFO, "fifo"},
    [NODE_SOCKET] = {S_IFSOCK, "socket"},
    [NODE_CHARACTER_DEVICE] = {S_IFCHR, "chardev"},
    [NODE_BLOCK_DEVICE] = {S_IFBLK, "dev"},
};

void piece_write(struct buffer *out, const struct piece *piece)
{
    buffer_u8(out, (uint8_t)piece->type);
    if (piece->type != PIECE_EMPTY)
        buffer_varint(out, piece->size);
    if (piece->type >= PIECE_CHUNK)
        buffer_add(out, piece->id.bytes, DIGEST_BYTES);
}

struct piece piece_read(struct cursor *in)
{
    struct piece piece = {.type = (enum piece_type)cursor_varint(in, PIECE_LIST)};

    if (piece.type != PIECE_EMPTY)
        piece.size = cursor_varint(in, INT64_MAX);
    if (piece.type >= PIECE_CHUNK)
        cursor_copy(in, piece.id.bytes, DIGEST_BYTES);
    return piece;
}

bool piece_equal(const struct piece *a, const struct piece *b)
{
    return a->type == b->type && a->size == b->size && digest_equal(&a->id, &b->id);
}

struct node node_from_stat(struct bytes name, const struct stat *info)
{
    struct node node = {
        .name = name,
        .mode = info->st_mode & ALLPERMS,
        .uid = info->st_uid,
        .gid = info->st_gid,
        .modified = {info->st_mtim.tv_sec, (uint32_t)info->st_mtim.tv_nsec},
        .changed = {info->st_ctim.tv_sec, (uint32_t)info->st_ctim.tv_nsec},
        .inode = info->st_ino,
        .device = info->st_dev,
        .major = major(info->st_rdev),
        .minor = minor(info->st_rdev),
    };

    for (size_t type = 0; type < COUNT_OF(types); type++)
        if (types[type].format == (info->st_mode & S_IFMT))
            node.type = (enum node_type)type;
    if (node.type != NODE_FOLDER && info->st_nlink > 1)
        node.flags |= NODE_LINKED;
    if (node.type == NODE_FILE && info->st_blocks < info->st_size / 512)
        node.flags |= NODE_SPARSE;
    return node;
}

mode_t node_format(const struct node *node)
{
    return types[node->type].format;
}

const char *node_type_name(enum node_type type)
{
    return types[type].name;
}

int moment_compare(struct moment a, struct moment b)
{
    if (a.seconds != b.seconds)
        return a.seconds < b.seconds ? -1 : 1;
    return (a.nanoseconds > b.nanoseconds) - (a.nanoseconds < b.nanoseconds);
}

static void moment_write(struct buffer *out, struct moment moment)
{
    buffer_signed(out, moment.seconds);
    buffer_varint(out, moment.nanoseconds);
}

static struct moment moment_read(struct cursor *in)
{
    struct moment moment = {.seconds = cursor_signed(in)};

    moment.nanoseconds = (uint32_t)cursor_varint(in, 999999999);
    return moment;
}

void node_write(struct buffer *out, const struct node *node)
{
    buffer_sized(out, node->name);
    buffer_u8(out, (uint8_t)node->type);
    if (node->type == NODE_OMITTED)
        return;
    buffer_varint(out, node->flags);
    buffer_varint(out, node->mode);
    buffer_varint(out, node->uid);
    buffer_varint(out, node->gid);
    moment_write(out, node->modified);
    moment_write(out, node->changed);
    buffer_varint(out, node->inode);
    if (node->flags & NODE_LINKED)
        buffer_varint(out, node->device);
    if (node->type == NODE_FILE || node->type == NODE_FOLDER)
        piece_write(out, &node->content);
    if (node->type == NODE_SYMLINK)
        buffer_sized(out, node->target);
    if (node->type >= NODE_CHARACTER_DEVICE) {
        buffer_varint(out, node->major);
        buffer_varint(out, node->minor);
    }
    buffer_sized(out, node->xattrs);
}

static bool is_component(struct bytes name)
{
    return name.size && !memchr(name.data, '/', name.size) && !memchr(name.data, 0, name.size) &&
           !bytes_equal(name, bytes_at("..", MIN(name.size, 2)));
}

void node_read(struct cursor *in, struct node *out)
{
    *out = (struct node){.name = cursor_sized(in, NODE_NAME_MAX)};
    cursor_require(in, is_component(out->name), "a name is not allowed");
    out->type = (enum node_type)cursor_varint(in, NODE_BLOCK_DEVICE);
    if (out->type == NODE_OMITTED)
        return;
    out->flags = (unsigned)cursor_varint(in, UINT16_MAX);
    out->mode = (uint32_t)cursor_varint(in, ALLPERMS);
    out->uid = (uint32_t)cursor_varint(in, UINT32_MAX);
    out->gid = (uint32_t)cursor_varint(in, UINT32_MAX);
    out->modified = moment_read(in);
    out->changed = moment_read(in);
    out->inode = cursor_varint(in, UINT64_MAX);
    if (out->flags & NODE_LINKED)
        out->device = cursor_varint(in, UINT64_MAX);
    if (out->type == NODE_FILE || out->type == NODE_FOLDER)
        out->content = piece_read(in);
    if (out->type == NODE_SYMLINK)
        out->target = cursor_sized(in, NODE_TARGET_MAX);
    if (out->type >= NODE_CHARACTER_DEVICE) {
        out->major = (uint32_t)cursor_varint(in, UINT32_MAX);
        out->minor = (uint32_t)cursor_varint(in, UINT32_MAX);
    }
    out->xattrs = cursor_sized(in, NODE_XATTRS_MAX);
}

struct node node_of(struct bytes encoded)
{
    struct cursor in = cursor_over(encoded);
    struct node node;

    node_read(&in, &node);
    assert(!in.fault);
    return node;
}

bool node_is_invented(const struct node *folder)
{
    return folder->flags & NODE_UNLISTED && !folder->inode;
}

void node_warn_if_torn(const struct node *node, const struct env *env, const char *path)
{
    if (node->flags & NODE_TORN)
        env_note(env, NOTE_WARNING, "%s changed while it was backed up, and may be inconsistent",
                 path);
}
