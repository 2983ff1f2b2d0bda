/* What snapshots are made of: frames, nodes, and whole trees of folders and lists. */
#include "tests/fuzz/fuzz.h"

#include "src/snapshot/content.h"
#include "src/snapshot/walk.h"
#include "src/snapshot/xattrs.h"

enum {
    CHUNKS_MAX = 8,
    /* A few chunks can stand for a tree or a file of any size. */
    STEPS_MAX = 64,
    READS_MAX = 16,
};

static void prepare(struct rig *rig)
{
    assert_ok(draft_open(world_run(rig->world), 0, &rig->draft));
}

static bool feed_frame(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct cursor in = cursor_over(input);
    uint32_t size = (uint32_t)cursor_varint(&in, FRAME_CONTENT_MAX);
    struct buffer room = {0};
    struct bytes content;
    ZSTD_DCtx *zstd = NULL;
    bool accepted =
        size && frame_unpack(frame_unpacker(&zstd), in.rest, size, &room, &content) == ST_OK;

    (void)rig, (void)again;
    if (accepted) {
        struct digest id = chunk_id(content);
        struct namer namer = {0};

        assert_ok(frame_chunk(&namer, content, &(struct location){.frame_size = size, .size = size},
                              &id, &content));
        namer_free(&namer);
    }
    ZSTD_freeDCtx(zstd);
    buffer_free(&room);
    return accepted;
}

static void sow_frames(struct rig *rig, struct seeds *seeds)
{
    static const char *const contents[] = {"x", "over and over and over and over and over again"};
    struct buffer stored = {0}, input = {0};
    ZSTD_CCtx *zstd = NULL;

    (void)rig;
    for (size_t i = 0; i < COUNT_OF(contents); i++) {
        frame_pack(frame_packer(&zstd), bytes_of_text(contents[i]), &stored);
        buffer_varint(&input, strlen(contents[i]));
        buffer_add_bytes(&input, buffer_bytes(&stored));
        seed(seeds, &input);
    }
    ZSTD_freeCCtx(zstd);
    buffer_free(&stored);
}

static bool feed_node(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct cursor in = cursor_over(input);
    struct buffer names = {0};
    struct bytes value;
    struct node node;

    (void)rig;
    node_read(&in, &node);
    if (cursor_finish(&in) != ST_OK)
        return false;
    xattrs_names(node.xattrs, &names);
    if (names.size)
        assert_ok(xattrs_find(node.xattrs, buffer_text(&names), &value));
    node_write(again, &node);
    buffer_free(&names);
    return true;
}

static struct node sample_node(const char *name, enum node_type type, struct piece content)
{
    return (struct node){.name = bytes_of_text(name),
                         .type = type,
                         .flags = NODE_LINKED,
                         .mode = 0640,
                         .uid = 1000,
                         .gid = 100,
                         .modified = {-5, 6},
                         .changed = {7, 8},
                         .inode = 9,
                         .device = 10,
                         .content = content,
                         .target = LITERAL("../there"),
                         .major = 11,
                         .minor = 12,
                         .xattrs = LITERAL("\6user.a\1b")};
}

static void sow_nodes(struct rig *rig, struct seeds *seeds)
{
    struct buffer input = {0};

    (void)rig;
    for (enum node_type type = NODE_OMITTED; type <= NODE_BLOCK_DEVICE; type++) {
        struct node node = sample_node("name", type, (struct piece){PIECE_LIST, 5000, {"id"}});

        node_write(&input, &node);
        seed(seeds, &input);
    }
}

/* No mutation could keep a hash right, so an input calls its chunks by these names. */
static struct digest alias_of(size_t index)
{
    struct digest alias;

    memset(&alias, 'A' + (int)index, sizeof alias);
    return alias;
}

static void resolve_aliases(struct buffer *chunk, const struct digest *ids, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct digest alias = alias_of(i);

        for (void *at; (at = memmem(chunk->data, chunk->size, &alias, sizeof alias));)
            memcpy(at, &ids[i], sizeof alias);
    }
}

/* The input is sized chunks, of which the last is the top folder. */
static struct piece store_chunks(struct rig *rig, struct bytes input)
{
    struct cursor in = cursor_over(input);
    struct buffer chunk = {0}, frame = {0};
    struct digest ids[CHUNKS_MAX];
    struct piece last = {0};
    ZSTD_CCtx *zstd = NULL;

    for (size_t count = 0; count < CHUNKS_MAX; count++) {
        buffer_set(&chunk, cursor_sized(&in, FRAME_CONTENT_MAX));
        if (!chunk.size)
            break;
        resolve_aliases(&chunk, ids, count);
        ids[count] = chunk_id(buffer_bytes(&chunk));
        last = (struct piece){PIECE_CHUNK, chunk.size, ids[count]};

        struct location place = {.frame_size = (uint32_t)chunk.size, .size = (uint32_t)chunk.size};

        frame_pack(frame_packer(&zstd), buffer_bytes(&chunk), &frame);
        assert_ok(draft_append(rig->draft, LANE_METADATA, buffer_bytes(&frame), bytes_at(NULL, 0),
                               &place.frame));
        assert_ok(location_put(rig->draft, &last.id, &place));
    }
    assert_ok(draft_flush(rig->draft));
    ZSTD_freeCCtx(zstd);
    buffer_free(&chunk);
    buffer_free(&frame);
    return last;
}

/* From its start, and then from its middle. */
static bool read_file(struct library *library, const struct piece *whole)
{
    struct content content = content_of(library, whole);
    struct bytes part;
    uint64_t offset = 0;
    enum status st = ST_OK;

    for (unsigned i = 0; st == ST_OK && i < READS_MAX && offset < whole->size; i++) {
        if ((st = content_read(&content, offset, &part)) == ST_OK)
            assert_in_range(part.size, 1, whole->size - offset);
        offset += part.size;
    }
    if (st == ST_OK)
        st = content_read(&content, whole->size / 2, &part);
    content_free(&content);
    return st == ST_OK;
}

static bool look_up(struct library *library, const struct node *root, const struct walk *walk)
{
    struct buffer room = {0};
    struct node found;
    enum status st = walk_to(library, root, walk->path, &room, &found);

    if (st == ST_OK)
        assert_true(bytes_equal(found.name, walk->node.name));
    buffer_free(&room);
    return st == ST_OK;
}

static bool feed_tree(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct node root = sample_node("root", NODE_FOLDER, store_chunks(rig, input));
    struct library *library = library_new(rig->world->disk);
    struct walk walk = walk_from(library, &root, "/");
    bool whole = true;

    (void)again;
    for (unsigned steps = 0; steps < STEPS_MAX && walk.step != STEP_END; steps++) {
        assert_ok(walk_next(&walk));
        whole &= walk.step != STEP_BROKEN;
        if (walk.step == STEP_ENTRY)
            whole &= look_up(library, &root, &walk) && read_file(library, &walk.node.content);
    }
    walk_free(&walk);
    library_free(library);
    return whole;
}

/* Empties `chunk`, and returns the piece that stands for it. */
static struct piece add_chunk(struct buffer *input, size_t index, struct buffer *chunk)
{
    struct piece piece = {PIECE_CHUNK, chunk->size, alias_of(index)};

    buffer_sized(input, buffer_bytes(chunk));
    buffer_free(chunk);
    return piece;
}

static struct piece add_list(struct buffer *input, size_t index, struct piece a, struct piece b)
{
    struct buffer list = {0};

    buffer_u8(&list, LIST_FORMAT);
    piece_write(&list, &a);
    piece_write(&list, &b);
    return (struct piece){PIECE_LIST, a.size + b.size, add_chunk(input, index, &list).id};
}

static struct piece add_listing(struct buffer *input, size_t index, struct node node)
{
    struct buffer listing = {0};

    buffer_u8(&listing, 1);
    node_write(&listing, &node);
    node.name = LITERAL("z");
    node.type = NODE_SYMLINK;
    if (index == CHUNKS_MAX - 1)
        node_write(&listing, &node);
    return add_chunk(input, index, &listing);
}

static void sow_tree(struct rig *rig, struct seeds *seeds)
{
    struct buffer input = {0}, text = {0};

    (void)rig;
    buffer_add_text(&text, "content");

    struct piece chunk = add_chunk(&input, 0, &text);
    struct piece sparse = add_list(&input, 1, chunk, (struct piece){.type = PIECE_HOLE, .size = 9});
    struct piece nested = add_list(&input, 2, sparse, chunk);
    struct piece first = add_listing(&input, 3, sample_node("a", NODE_FILE, nested));
    struct piece second = add_listing(&input, 4, sample_node("b", NODE_FILE, chunk));
    struct piece both = add_list(&input, 5, first, second);
    struct piece inner = add_listing(&input, 6, sample_node("inner", NODE_FOLDER, both));

    add_listing(&input, 7, sample_node("outer", NODE_FOLDER, inner));
    seed(seeds, &input);
}

static const struct decoder decoders[] = {
    {"frame", feed_frame, sow_frames},
    {"node", feed_node, sow_nodes},
    {"tree", feed_tree, sow_tree},
};

const struct target trees_target = {"trees", decoders, COUNT_OF(decoders), prepare, 2000};
