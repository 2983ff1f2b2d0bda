/* Choosing k, m and w. */
#include "store/disk/shape.h"

#include "base/memory.h"

#include <inttypes.h>

void shape_write(struct buffer *out, const struct shape *shape)
{
    buffer_u8(out, shape->data);
    buffer_u8(out, shape->parity);
    buffer_u8(out, shape->quorum);
}

struct shape shape_read(struct cursor *in)
{
    struct shape shape;

    shape.data = cursor_u8(in);
    shape.parity = cursor_u8(in);
    shape.quorum = cursor_u8(in);
    cursor_require(in,
                   shape.data > 0 && shape.data <= shape.quorum &&
                       shape.quorum <= shape_width(&shape) && shape_width(&shape) <= POSITIONS_MAX,
                   "a stripe's shape is impossible");
    return shape;
}

struct shape shape_default(size_t partners)
{
    static const struct shape small[] = {{1, 0, 1}, {1, 0, 1}, {1, 1, 1}, {2, 1, 2},
                                         {2, 2, 3}, {3, 2, 4}, {4, 2, 5}};

    if (partners >= 10)
        return (struct shape){6, 3, 7};
    return small[MIN(partners, COUNT_OF(small) - 1)];
}

static enum status check(int64_t data, int64_t parity, int64_t quorum)
{
    if (data + parity > POSITIONS_MAX)
        return fail(ST_USAGE,
                    "a stripe of %" PRId64 "+%" PRId64
                    " is impossible: stripe.data and stripe.parity add up to %d at most",
                    data, parity, POSITIONS_MAX);
    if (quorum != SETTING_AUTO && (quorum < data || quorum > data + parity))
        return fail(ST_USAGE,
                    "a quorum of %" PRId64 " is impossible for a stripe of %" PRId64 "+%" PRId64
                    ": set stripe.quorum from %" PRId64 " to %" PRId64 ", or to auto",
                    quorum, data, parity, data, data + parity);
    return ST_OK;
}

enum status shape_check_settings(const struct settings *settings)
{
    if (settings->data == SETTING_AUTO)
        return ST_OK;
    if (settings->parity != SETTING_AUTO)
        return check(settings->data, settings->parity, settings->quorum);
    if (settings->quorum != SETTING_AUTO && settings->quorum < settings->data)
        return fail(ST_USAGE, "stripe.quorum cannot be less than stripe.data: a stripe with fewer "
                              "blocks than that could not be read");
    return ST_OK;
}

enum status shape_choose(const struct settings *settings, size_t partners, size_t leaving,
                         struct shape *out)
{
    struct shape usual = shape_default(partners);
    int64_t count = (int64_t)partners, data = settings->data, parity = settings->parity;

    if (partners == 0)
        return fail(ST_NO_QUORUM, "too few partners: none gives us space; accept a friend's "
                                  "invitation, or use `kith partner add-folder NAME DIR`");
    if (data == SETTING_AUTO)
        data = parity == SETTING_AUTO ? usual.data : MAX(MIN(usual.data, count - parity), 1);
    if (parity == SETTING_AUTO)
        parity = MAX(MIN(usual.parity, MIN(count, POSITIONS_MAX) - data), 0);

    enum status st = check(data, parity, settings->quorum);
    int64_t quorum = settings->quorum == SETTING_AUTO ? data + parity / 2 : settings->quorum;
    int64_t shortfall = MAX(data + parity - count, 0);

    if (st == ST_OK && (shortfall > (int64_t)leaving || data > count))
        st =
            fail(ST_USAGE,
                 "a stripe of %" PRId64 "+%" PRId64 " needs %" PRId64
                 " partners, and there %s %zu; add partners, or lower stripe.data or stripe.parity",
                 data, parity, data + parity, partners == 1 ? "is" : "are", partners);
    *out = (struct shape){(uint8_t)data, (uint8_t)parity, (uint8_t)MAX(quorum - shortfall, data)};
    return st;
}
