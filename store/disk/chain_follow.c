/* Finding a chain's stripes again. The inventories say which there are, a block's heading says how
 * long each is, and its end has the note. */
#include "store/disk/chain_parts.h"

#include "base/memory.h"
#include "store/disk/holders.h"
#include "store/disk/inquiry.h"
#include "store/disk/parts.h"
#include "store/disk/reader.h"
#include "store/disk/stash.h"

enum {
    LINKS_AT_ONCE = 32,
    /* Nearly always enough for the note. */
    END_GUESS_BYTES = 16 << 10,
};

/* One stripe of the chain, while its note is being fetched. */
struct link {
    struct circle *circle;
    struct stripe stripe; /* Its size is 0 until that is known. */
    size_t next_seat;     /* To ask for it. */
    bool asking;
    struct reading *reading;
    struct buffer end;
};

static void ask_for_heading(struct link *link);

/* The keys depend on the heading, so a page that is sound vouches for it. */
static void on_heading(struct errand *errand)
{
    struct link *link = errand->owner;

    link->asking = false;
    if (!stripe_measure(&link->circle->home->master, errand->call.request.address.position,
                        shared_bytes(errand->call.reply.bulk), &link->stripe))
        ask_for_heading(link);
}

static void ask_for_heading(struct link *link)
{
    while (!link->asking && link->next_seat < link->circle->count) {
        size_t turn = link->stripe.id.number + link->next_seat++;
        struct seat *seat = link->circle->seats[turn % link->circle->count];
        uint32_t held = inventory_positions(&seat->report.held, &link->stripe.id);

        if (!held || !holders_include(link->circle, seat, HOLDERS_ONLINE))
            continue;
        link->asking = true;
        circle_send(link->circle, seat,
                    &(struct request){
                        .op = OP_GET,
                        .address = {link->stripe.id, (uint8_t)__builtin_ctz(held)},
                        .length = BLOCK_HEADING_BYTES + (1U << link->stripe.page_shift) + TAG_BYTES,
                    },
                    on_heading, link);
    }
}

static struct stripe stripe_at(const struct chain_name *name, uint32_t number)
{
    return (struct stripe){{name->version, number}, name->shape, name->page_shift, LANE_DATA, 0};
}

static bool is_there(const struct circle *circle, const struct chain_name *name, uint32_t number)
{
    struct stripe stripe = stripe_at(name, number);

    return holders_margin(circle, &stripe, HOLDERS_ONLINE) >= 0;
}

static void open_link(struct disk *disk, const struct chain_name *name, uint32_t number,
                      struct link *link)
{
    struct buffer copy = {0};

    *link = (struct link){.circle = disk->circle, .stripe = stripe_at(name, number)};
    if (stash_get(disk->home, &name->tenant, &(struct extent){.stripe = link->stripe.id}, &copy) &&
        copy.size > 4) {
        link->stripe.bytes = (uint32_t)load_be(copy.data, 4);
        buffer_add(&link->end, copy.data + 4, copy.size - 4);
    } else {
        ask_for_heading(link);
    }
    buffer_free(&copy);
}

static void close_link(struct link *link)
{
    circle_abandon(link->circle, link);
    reading_free(link->reading);
    buffer_free(&link->end);
}

static void start_reading(struct link *link, size_t size)
{
    uint32_t bytes = (uint32_t)MIN(size, link->stripe.bytes);

    link->end.size = 0;
    link->reading = reading_start(link->circle, &link->stripe, link->stripe.bytes - bytes, bytes);
}

static enum status await_heading(struct link *link)
{
    enum status st = ST_OK;

    while (st == ST_OK && link->asking)
        st = reader_pump(link->circle, true);
    if (link->stripe.bytes && !link->end.size)
        start_reading(link, END_GUESS_BYTES);
    return st;
}

/* Returns the note's size. */
static size_t read_footer(const struct link *link, uint32_t *settled, struct cursor *in)
{
    size_t size = MIN(link->end.size, CHAIN_FOOTER_BYTES);

    *in = cursor_over(bytes_slice(buffer_bytes(&link->end), link->end.size - size, size));
    *settled = cursor_u32(in);
    size = cursor_u32(in);
    cursor_version(in, CHAIN_FORMAT);
    cursor_require(in,
                   size <= CHAIN_NOTE_BYTES_MAX && size + CHAIN_FOOTER_BYTES <= link->stripe.bytes,
                   "a stripe's note is too long");
    return size;
}

static enum status read_note(struct disk *disk, const struct chain_name *name, struct link *link,
                             uint32_t *settled, struct bytes *note)
{
    bool fetched = link->reading != NULL;
    enum status st = fetched ? reading_finish(&link->reading, &link->end) : ST_OK;
    struct cursor footer;

    if (st != ST_OK || !link->stripe.bytes)
        return st != ST_OK ? st : fail(ST_LOST, "no partner has an intact start of it");

    size_t size = read_footer(link, settled, &footer) + CHAIN_FOOTER_BYTES;

    if ((st = cursor_finish(&footer)) == ST_OK && size > link->end.size) {
        start_reading(link, size);
        st = reading_finish(&link->reading, &link->end);
    }
    if (st != ST_OK)
        return st;

    struct bytes end = bytes_slice(buffer_bytes(&link->end), link->end.size - size, size);

    if (fetched)
        chain_stash_end(disk, name, &link->stripe, end);
    *note = bytes_slice(end, 0, size - CHAIN_FOOTER_BYTES);
    return ST_OK;
}

struct walk {
    struct disk *disk;
    const struct chain_name *name;
    chain_visitor *visit;
    void *context;
    uint32_t next, settled;
    bool ended;
};

static enum status take_steps(struct walk *walk, size_t most)
{
    struct link links[LINKS_AT_ONCE];
    enum status st = ST_OK;
    size_t count = 0;

    for (; count < most && is_there(walk->disk->circle, walk->name, walk->next + (uint32_t)count);
         count++)
        open_link(walk->disk, walk->name, walk->next + (uint32_t)count, &links[count]);
    walk->ended = count < most;
    for (size_t i = 0; st == ST_OK && i < count; i++)
        st = await_heading(&links[i]);
    for (size_t i = 0; st == ST_OK && i < count; i++) {
        struct bytes note;

        st = read_note(walk->disk, walk->name, &links[i], &walk->settled, &note);
        if (st == ST_LOST || st == ST_NO_QUORUM) {
            walk->ended = true;
            st = ST_OK;
            break;
        }
        if (st == ST_OK && walk->visit)
            st = walk->visit(walk->context, &links[i].stripe, note);
        walk->next++;
    }
    for (size_t i = 0; i < count; i++)
        close_link(&links[i]);
    return st;
}

/* A partner outside our fence may take a block after it has told us that it has none. */
static enum status check_never_placed(const struct circle *circle, const struct chain_name *name,
                                      uint32_t number)
{
    struct stripe_id id = {name->version, number};
    struct version highest = {0};
    unsigned seen = 0, unheard = 0;

    for (size_t i = 0; i < circle->count; i++)
        if (version_compare(&circle->seats[i]->fence, &highest) > 0)
            highest = circle->seats[i]->fence;
    for (size_t i = 0; i < circle->count; i++) {
        const struct seat *seat = circle->seats[i];
        bool had_it = seat_is_callable(seat) && inventory_positions(&seat->report.held, &id);
        bool may_have_it =
            seat_may_hold_blocks(seat) &&
            (!inquiry_is_fresh(seat, seat->fenced_us) || !version_equal(&seat->fence, &highest));

        if (had_it && holders_include(circle, seat, HOLDERS_ONLINE))
            seen++;
        else if (had_it || may_have_it)
            unheard++;
    }
    if (seen + unheard < name->shape.quorum)
        return ST_OK;
    return unheard ? fail(ST_NO_QUORUM, "partners that are away may have its last writes")
                   : fail(ST_LOST, "its last writes are damaged beyond repair");
}

/* A later stripe may bear witness that the missing one had its quorum once. */
static enum status check_last_witness(const struct walk *walk, struct failure *doubt)
{
    const struct circle *circle = walk->disk->circle;
    struct walk last = {.disk = walk->disk, .name = walk->name};
    struct block_address address;

    for (size_t i = 0; i < circle->count; i++)
        for (uint64_t at = 0; inventory_next(&circle->seats[i]->report.held, &at, &address);)
            if (version_equal(&address.stripe.version, &walk->name->version) &&
                address.stripe.number > MAX(last.next, walk->next) &&
                is_there(circle, walk->name, address.stripe.number))
                last.next = address.stripe.number;

    enum status st = last.next ? take_steps(&last, 1) : ST_OK;

    if (last.settled > walk->next)
        failure_keep(doubt, fail(circle_givers_online(circle) < circle_givers(circle) ? ST_NO_QUORUM
                                                                                      : ST_LOST,
                                 "some of its last writes cannot be read"));
    return st;
}

enum status chain_follow(struct disk *disk, const struct chain_name *name, uint32_t first,
                         chain_visitor *visit, void *context, struct failure *doubt)
{
    struct walk walk = {disk, name, visit, context, .next = first};
    enum status st = ST_OK;

    while (st == ST_OK && !walk.ended)
        st = take_steps(&walk, LINKS_AT_ONCE);
    if (st == ST_OK)
        failure_keep(doubt, check_never_placed(disk->circle, name, walk.next));
    return st == ST_OK ? check_last_witness(&walk, doubt) : st;
}
