/* The bytes that come before ZeroMQ's: a relay's on both its sides, and a SOCKS proxy's. Every
 * connection is a pair of sockets in this process. */
#include "tests/fuzz/fuzz.h"

#include "base/file.h"
#include "proto/door.h"
#include "proto/socks.h"

#include <sys/socket.h>
#include <unistd.h>

enum {
    /* What a socket takes without anyone reading. */
    INPUT_BYTES_MAX = 16 << 10,
};

static const struct berth berth = {"token", {"key"}};

/* Every challenge is the same, so that an input can hold its proof. */
static void not_random(void *context, void *out, size_t size)
{
    (void)context;
    memset(out, 'r', size);
}

struct line {
    struct env env;
    struct crew crew;
    int near, far;
};

static void line_open(struct line *line)
{
    int ends[2];

    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends), 0);
    *line = (struct line){.env = env_system(), .near = ends[0], .far = ends[1]};
    line->env.random = not_random;
    assert_ok(crew_open(&line->crew, &line->env));
}

static void line_close(struct line *line)
{
    crew_close(&line->crew);
    file_close(&line->near);
    file_close(&line->far);
}

static void say_and_hang_up(struct line *line, int fd, struct bytes words)
{
    assert_ok(tcp_write(&line->crew, fd, bytes_slice(words, 0, MIN(words.size, INPUT_BYTES_MAX))));
    assert_int_equal(shutdown(fd, SHUT_WR), 0);
}

/* Until the other end hangs up, or has said `most` bytes. */
static void hear(struct line *line, int fd, size_t most, struct buffer *out)
{
    for (uint8_t byte;
         out->size < most && tcp_read(&line->crew, fd, &byte, 1, (int)HOUR_MS) == ST_OK;)
        buffer_u8(out, byte);
}

typedef enum status dialogue(const struct crew *crew, int fd);

/* `said` may be NULL. */
static bool converse(dialogue *speak, struct bytes answers, struct buffer *said)
{
    struct line line;

    line_open(&line);
    say_and_hang_up(&line, line.far, answers);

    bool accepted = speak(&line.crew, line.near) == ST_OK;

    shutdown(line.near, SHUT_WR);
    if (said)
        hear(&line, line.far, SIZE_MAX, said);
    line_close(&line);
    return accepted;
}

static enum status call(const struct crew *crew, int fd)
{
    return berth_call(crew, fd, berth.token);
}

static enum status park(const struct crew *crew, int fd)
{
    return berth_park(crew, fd, &berth);
}

static enum status ask_proxy(const struct crew *crew, int fd)
{
    return socks_ask(crew, fd, &(struct endpoint){"localhost", 7743});
}

#define ANSWERS_TO_CALLING LITERAL("\0")
#define ANSWERS_TO_PARKING LITERAL("\0rrrrrrrrrrrrrrrr\1")

static bool feed_answers(struct rig *rig, struct bytes input, struct buffer *again)
{
    (void)rig, (void)again;
    return converse(call, input, NULL) && converse(park, input, NULL);
}

static void sow_answers(struct rig *rig, struct seeds *seeds)
{
    (void)rig;
    seed_bytes(seeds, ANSWERS_TO_PARKING);
}

static bool feed_socks(struct rig *rig, struct bytes input, struct buffer *again)
{
    (void)rig, (void)again;
    return converse(ask_proxy, input, NULL);
}

static void sow_socks(struct rig *rig, struct seeds *seeds)
{
    (void)rig;
    seed_bytes(seeds, LITERAL("\5\0\5\0\0\1ipv4pt"));
    seed_bytes(seeds, LITERAL("\5\0\5\0\0\3\11localhostpt"));
    seed_bytes(seeds, LITERAL("\5\0\5\0\0\4an ipv6 address pt"));
}

static bool starts_with_own(dialogue *speak, struct bytes answers, struct bytes input)
{
    struct buffer said = {0};

    assert_true(converse(speak, answers, &said));

    bool same = bytes_equal(buffer_bytes(&said), bytes_slice(input, 0, MIN(said.size, input.size)));

    buffer_free(&said);
    return same;
}

/* A guest gets through to the parked host, or parks, if and only if it says what Kith would. */
static bool feed_door(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct buffer answers = {0};
    char nobody[LOCAL_NAME_BYTES];
    struct line host, guest;
    struct door *door;

    (void)again;
    line_open(&host);
    line_open(&guest);
    local_name_draw(&rig->world->env, nobody);
    assert_ok(door_open(&host.env, NULL, nobody, NULL, &door));
    door_offer(door, &berth, 1, 1, &(struct timetable){0});
    door_admit(door, &host.far);
    assert_ok(park(&host.crew, host.near));
    say_and_hang_up(&host, host.near, LITERAL("\0"));
    say_and_hang_up(&guest, guest.near, input);
    door_admit(door, &guest.far);
    hear(&guest, guest.near, ANSWERS_TO_PARKING.size, &answers);
    door_close(door);

    bool called = bytes_equal(buffer_bytes(&answers), ANSWERS_TO_CALLING);
    bool parked = bytes_equal(buffer_bytes(&answers), ANSWERS_TO_PARKING);

    assert_int_equal(called, starts_with_own(call, ANSWERS_TO_CALLING, input));
    assert_int_equal(parked, starts_with_own(park, ANSWERS_TO_PARKING, input));
    buffer_free(&answers);
    line_close(&host);
    line_close(&guest);
    return called || parked;
}

static void sow_door(struct rig *rig, struct seeds *seeds)
{
    struct buffer said = {0};

    (void)rig;
    assert_true(converse(call, ANSWERS_TO_CALLING, &said));
    buffer_add_text(&said, "\xff and what else ZeroMQ says");
    seed(seeds, &said);
    assert_true(converse(park, ANSWERS_TO_PARKING, &said));
    seed(seeds, &said);
}

static const struct decoder decoders[] = {
    {"door", feed_door, sow_door},
    {"answers", feed_answers, sow_answers},
    {"socks", feed_socks, sow_socks},
};

const struct target relay_target = {"relay", decoders, COUNT_OF(decoders), NULL, 0};
