/* Sorting wants by where they lie, joining neighbours into trips, and keeping trips under way. */
#include "src/volume/fetcher.h"

#include "base/memory.h"

#include <stdlib.h>

#define WINDOW_BYTES_WIDE (12 * MIB)
#define TRIP_BYTES_MAX (2 * MIB)

enum {
    TRIPS_MAX = 192,
    /* A trip is at most this part of the window, so that the links never stand idle. */
    TRIPS_PER_WINDOW = 4,
};

struct trip {
    struct extent extent;
    struct reading *reading;
    struct trip *next;
    size_t count;
    struct want wants[];
};

struct fetcher {
    struct disk *disk;
    struct fetcher_client client;
    struct wants queue;
    size_t started; /* Of the queue. */
    struct trip *trips;
    size_t trip_count, trip_bytes;
    struct buffer bytes;
};

void wants_add(struct wants *wants, uint32_t number, const struct slot *slot)
{
    wants->items = memory_grow(wants->items, wants->count, sizeof *wants->items);
    wants->items[wants->count++] = (struct want){*slot, number};
}

void wants_free(struct wants *wants)
{
    free(wants->items);
    *wants = (struct wants){0};
}

struct fetcher *fetcher_new(struct disk *disk, const struct fetcher_client *client)
{
    return memory_copy(&(struct fetcher){.disk = disk, .client = *client}, sizeof(struct fetcher));
}

void fetcher_free(struct fetcher *fetcher)
{
    if (!fetcher)
        return;
    for (struct trip *trip; (trip = fetcher->trips); free(trip)) {
        fetcher->trips = trip->next;
        disk_read_cancel(&trip->reading);
    }
    wants_free(&fetcher->queue);
    buffer_free(&fetcher->bytes);
    free(fetcher);
}

static int by_place(const void *first, const void *second)
{
    const struct extent *a = &((const struct want *)first)->slot.extent;
    const struct extent *b = &((const struct want *)second)->slot.extent;
    int order = stripe_id_compare(&a->stripe, &b->stripe);

    return order ? order : (a->offset > b->offset) - (a->offset < b->offset);
}

static void sort(struct wants *wants)
{
    if (wants->count)
        qsort(wants->items, wants->count, sizeof *wants->items, by_place);
}

/* Does `next` start in the unit of that size in which `last` ends? */
static bool goes_on_in(const struct extent *last, const struct extent *next, uint64_t unit_bytes)
{
    return next->offset / unit_bytes <= (last->offset + last->size - 1) / unit_bytes;
}

/* How many of the wants go with the first. Gaps are crossed while three quarters of the way are
 * wanted, which is also where reading whole rows starts to beat reading pages. A long run is cut
 * between rows, since those can come from any partners. */
static size_t plan_trip(const struct want *wants, size_t count, const struct stripe *stripe,
                        size_t most_bytes, struct extent *out)
{
    uint64_t page_bytes = UINT64_C(1) << stripe->page_shift, wanted = wants[0].slot.extent.size;
    size_t taken = 1;

    *out = wants[0].slot.extent;
    for (size_t i = 1; i < count; i++) {
        const struct extent *last = &wants[i - 1].slot.extent, *next = &wants[i].slot.extent;
        uint64_t size = (uint64_t)next->offset + next->size - out->offset;

        wanted += next->size;
        if (!stripe_id_equal(&next->stripe, &stripe->id) || size > TRIP_BYTES_MAX ||
            (size > most_bytes && !goes_on_in(last, next, stripe_row_bytes(stripe))))
            break;
        if (4 * wanted >= 3 * size || (i == taken && goes_on_in(last, next, page_bytes))) {
            taken = i + 1;
            out->size = (uint32_t)MAX(size, out->size);
        } else if (2 * wanted + 8 * page_bytes < size) {
            break;
        }
    }
    return taken;
}

static enum status disappoint(struct fetcher *fetcher, const struct want *wants, size_t count,
                              enum status why)
{
    struct failure failure = {0};
    enum status st = ST_OK;

    failure_keep(&failure, why);
    for (size_t i = 0; st == ST_OK && i < count; i++)
        st = fetcher->client.deliver(fetcher->client.context, &wants[i], failure_raise(&failure),
                                     bytes_at(NULL, 0));
    return st;
}

/* Starts a trip for the first of the wants and its neighbours, and adds their number to `taken`. */
static enum status set_out(struct fetcher *fetcher, const struct want *wants, size_t count,
                           size_t most_bytes, size_t *taken)
{
    struct stripe stripe;
    struct reading *reading = NULL;
    struct extent extent;
    enum status st =
        fetcher->client.find(fetcher->client.source, &wants->slot.extent.stripe, &stripe);

    count = st == ST_OK ? plan_trip(wants, count, &stripe, most_bytes, &extent) : 1;
    *taken += count;
    if (st == ST_OK)
        st = disk_read_start_in(fetcher->disk, &stripe, &extent, &reading);
    if (st != ST_OK)
        return disappoint(fetcher, wants, count, st == ST_MISSING ? ST_LOST : st);

    struct trip *trip = memory_resize(NULL, sizeof *trip + count * sizeof *wants);

    *trip = (struct trip){extent, reading, fetcher->trips, count};
    for (size_t i = 0; i < count; i++)
        trip->wants[i] = wants[i];
    fetcher->trips = trip;
    fetcher->trip_count++;
    fetcher->trip_bytes += extent.size;
    return ST_OK;
}

void fetcher_queue(struct fetcher *fetcher, struct wants *wants)
{
    sort(wants);
    if (!fetcher_has_queue(fetcher)) {
        wants_free(&fetcher->queue);
        fetcher->queue = *wants;
        fetcher->started = 0;
        *wants = (struct wants){0};
    }
    for (size_t i = 0; i < wants->count; i++)
        wants_add(&fetcher->queue, wants->items[i].number, &wants->items[i].slot);
    wants_free(wants);
}

enum status fetcher_rush(struct fetcher *fetcher, struct wants *wants)
{
    enum status st = ST_OK;

    sort(wants);
    for (size_t at = 0; st == ST_OK && at < wants->count;)
        st = set_out(fetcher, &wants->items[at], wants->count - at, TRIP_BYTES_MAX, &at);
    wants_free(wants);
    return st;
}

bool fetcher_has_queue(const struct fetcher *fetcher)
{
    return fetcher->started < fetcher->queue.count;
}

bool fetcher_is_idle(const struct fetcher *fetcher)
{
    return !fetcher->trips && !fetcher_has_queue(fetcher);
}

/* One row that is beyond repair must not cost the blocks in the others. */
static enum status conclude(struct fetcher *fetcher, struct trip *trip)
{
    size_t again = 0;

    fetcher->bytes.size = 0;

    enum status st = disk_read_finish(&trip->reading, &fetcher->bytes);

    if (st == ST_LOST && trip->count > 1) {
        for (st = ST_OK; st == ST_OK && again < trip->count;)
            st = set_out(fetcher, &trip->wants[again], 1, 0, &again);
        return st;
    }
    if (st != ST_OK)
        return disappoint(fetcher, trip->wants, trip->count, st);
    for (const struct want *want = trip->wants; st == ST_OK && want < trip->wants + trip->count;
         want++)
        st = fetcher->client.deliver(fetcher->client.context, want, ST_OK,
                                     bytes_slice(buffer_bytes(&fetcher->bytes),
                                                 want->slot.extent.offset - trip->extent.offset,
                                                 want->slot.extent.size));
    return st;
}

/* Returns whether there were any. */
static bool take_ended(struct fetcher *fetcher, struct failure *failure)
{
    bool any = false;

    for (struct trip **link = &fetcher->trips, *trip; !failure->status && (trip = *link);) {
        if (!disk_read_has_ended(trip->reading)) {
            link = &trip->next;
            continue;
        }
        *link = trip->next;
        fetcher->trip_count--;
        fetcher->trip_bytes -= trip->extent.size;
        failure_keep(failure, conclude(fetcher, trip));
        free(trip);
        any = true;
    }
    return any;
}

enum status fetcher_step(struct fetcher *fetcher, size_t window_bytes)
{
    const struct wants *queue = &fetcher->queue;
    struct failure failure;

    failure.status = ST_OK;
    while (!failure.status && fetcher_has_queue(fetcher) && fetcher->trip_bytes < window_bytes &&
           fetcher->trip_count < TRIPS_MAX)
        failure_keep(&failure, set_out(fetcher, &queue->items[fetcher->started],
                                       queue->count - fetcher->started,
                                       window_bytes / TRIPS_PER_WINDOW, &fetcher->started));
    if (!take_ended(fetcher, &failure) && !failure.status) {
        failure_keep(&failure, disk_pump(fetcher->disk, fetcher->trips != NULL));
        take_ended(fetcher, &failure);
    }
    return failure_raise(&failure);
}

enum status fetcher_run(struct fetcher *fetcher, struct wants *wants)
{
    enum status st = ST_OK;

    fetcher_queue(fetcher, wants);
    while (st == ST_OK && !fetcher_is_idle(fetcher))
        st = fetcher_step(fetcher, WINDOW_BYTES_WIDE);
    return st;
}
