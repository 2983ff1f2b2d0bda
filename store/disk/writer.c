/* The window of stripes in flight. */
#include "store/disk/writer.h"

#include "base/memory.h"
#include "store/disk/writer_parts.h"

#include <stdlib.h>

/* Without a setting, the window is this many bytes of blocks of the usual size, and at least
 * two stripes. */
#define WINDOW_BYTES (10 * MIB)

struct writer *writer_new(struct circle *circle, const struct shape *shape, uint32_t counter,
                          writer_listener *placed, void *context)
{
    int64_t window = circle->home->settings.window;
    size_t fitting = WINDOW_BYTES / BLOCK_PAGE_BYTES_USUAL / shape_width(shape);
    struct writer writer = {
        .circle = circle,
        .shape = *shape,
        .version = version_draw(circle->env, counter),
        .window = window == SETTING_AUTO ? MAX(fitting, 2) : (size_t)window,
        .placed = placed,
        .context = context,
    };

    return memory_copy(&writer, sizeof writer);
}

void writer_free(struct writer *writer)
{
    if (!writer)
        return;
    for (struct flight *flight; (flight = writer->flights);) {
        writer->flights = flight->next;
        flight_free(flight);
    }
    spares_free(&writer->spares);
    free(writer);
}

void writer_set_fence(struct writer *writer, const struct tenant *tenant,
                      const struct version *version)
{
    writer->fenced = true;
    writer->tenant = *tenant;
    writer->version = *version;
}

void writer_rotate(struct writer *writer)
{
    writer->rotates = true;
}

void writer_be_thorough(struct writer *writer)
{
    writer->thorough = true;
}

struct stripe writer_open_stripe(struct writer *writer, enum lane lane)
{
    return (struct stripe){
        .id = {writer->version, writer->next_number++},
        .shape = writer->shape,
        .page_shift = PAGE_SHIFT_DEFAULT,
        .lane = lane,
    };
}

static double find_pace_rate(const struct writer *writer)
{
    const struct circle *circle = writer->circle;
    double pace_rate = 0;

    for (size_t i = 0; i < circle->count; i++) {
        double rate =
            seat_is_online_giver(circle->seats[i]) ? seat_rate(circle->seats[i], DIRECTION_UP) : 0;
        size_t as_fast = 0;

        for (size_t j = 0; rate > pace_rate && j < circle->count; j++)
            as_fast += seat_is_online_giver(circle->seats[j]) &&
                       seat_rate(circle->seats[j], DIRECTION_UP) >= rate;
        if (as_fast >= writer->shape.quorum)
            pace_rate = rate;
    }
    return pace_rate;
}

/* Returns how many flights still fill the window. The others' last blocks go on by themselves. */
static size_t advance_all(struct writer *writer)
{
    size_t count = 0;

    writer->pace_rate = find_pace_rate(writer);
    for (struct flight **link = &writer->flights, *flight; (flight = *link);) {
        failure_keep(&writer->failure, flight_advance(flight));
        if (flight_is_over(flight)) {
            writer->incomplete +=
                positions_count(flight->acknowledged) < shape_width(&flight->stripe.shape);
            *link = flight->next;
            flight_free(flight);
        } else {
            link = &flight->next;
            count++;
        }
    }
    return count;
}

static enum status wait_until_fewer(struct writer *writer, size_t limit)
{
    for (bool wait = false; writer->failure.status == ST_OK; wait = true) {
        failure_keep(&writer->failure, circle_pump(writer->circle, wait));
        if (advance_all(writer) < limit)
            break;
    }
    return failure_raise(&writer->failure);
}

enum status writer_send(struct writer *writer, struct stripe stripe, struct bytes plain,
                        struct bytes note, bool reserve)
{
    struct circle *circle = writer->circle;
    enum status st = wait_until_fewer(writer, writer->window);

    if (st != ST_OK)
        return st;

    struct flight *flight = memory_zeroed(1, sizeof *flight), **last = &writer->flights;

    for (size_t i = 0; writer->rotates && i < circle->count; i++)
        if (circle->seats[i]->position >= 0)
            circle->seats[i]->position =
                (circle->seats[i]->position + 1) % (int)shape_width(&stripe.shape);
    stripe.bytes = (uint32_t)plain.size;
    *flight = (struct flight){.writer = writer, .stripe = stripe, .reserve = reserve};
    buffer_add_bytes(&flight->note, note);
    while (*last)
        last = &(*last)->next;
    *last = flight;
    st = stripe_seal(circle->coder, &circle->home->master, &stripe, plain, &writer->spares,
                     flight->blocks);
    failure_keep(&writer->failure, st);
    return writer_poll(writer);
}

enum status writer_poll(struct writer *writer)
{
    return wait_until_fewer(writer, SIZE_MAX);
}

static bool all_are_placed(const struct writer *writer)
{
    for (const struct flight *flight = writer->flights; flight; flight = flight->next)
        if (!flight->placed)
            return false;
    return true;
}

enum status writer_settle(struct writer *writer)
{
    enum status st = writer_poll(writer);

    while (st == ST_OK && !all_are_placed(writer)) {
        failure_keep(&writer->failure, circle_pump(writer->circle, true));
        st = writer_poll(writer);
    }
    return st;
}

enum status writer_drain(struct writer *writer)
{
    enum status st = wait_until_fewer(writer, 1);

    spares_free(&writer->spares);
    return st;
}

uint64_t writer_bytes_sent(const struct writer *writer)
{
    return writer->bytes_sent;
}

uint64_t writer_incomplete(const struct writer *writer)
{
    return writer->incomplete;
}
