/* Fifty owners and a greedy one at a real listener, which only this process can reach. */
#include "tests/unit/unit.h"

#include "proto/lobby.h"

enum {
    OWNERS = 50,
    GREEDY_LINES = 8,
    LINES_MAX = OWNERS + GREEDY_LINES + 1,
};

struct line {
    struct identity self;
    void *socket;
};

struct scene {
    struct env env;
    struct identity host;
    struct listener *listener;
    struct network *network;
    struct line lines[LINES_MAX];
    size_t count;
};

static bool admit_all(void *context, const struct link_key *caller)
{
    (void)context, (void)caller;
    return true;
}

static int set_up(void **state)
{
    struct scene *scene = *state = memory_zeroed(1, sizeof *scene);

    scene->env = env_system();
    identity_from_seed(&(struct secret_key){"host"}, &scene->host);
    assert_ok(listener_open(&scene->env, &scene->host, NULL, admit_all, NULL, &scene->listener));
    assert_ok(network_open(&scene->network));
    return 0;
}

static int tear_down(void **state)
{
    struct scene *scene = *state;

    while (scene->count)
        wire_close(&scene->lines[--scene->count].socket);
    network_close(scene->network);
    listener_close(scene->listener);
    free(scene);
    return 0;
}

/* Owner 0 is the greedy one. */
static struct line *dial_as(struct scene *scene, uint8_t owner)
{
    struct line *line = &scene->lines[scene->count++];
    char *endpoint = memory_printf("ipc://@%s", listener_local_name(scene->listener));

    identity_from_seed(&(struct secret_key){{owner}}, &line->self);
    line->socket = wire_socket(scene->network, ZMQ_DEALER);
    assert_true(wire_set_int(line->socket, ZMQ_RCVHWM, 1) &&
                wire_set_key(line->socket, ZMQ_CURVE_SERVERKEY, scene->host.link_key.bytes) &&
                wire_set_key(line->socket, ZMQ_CURVE_PUBLICKEY, line->self.link_key.bytes) &&
                wire_set_key(line->socket, ZMQ_CURVE_SECRETKEY, line->self.link_secret.bytes));
    assert_int_equal(zmq_connect(line->socket, endpoint), 0);
    free(endpoint);
    return line;
}

static void send_pings(const struct line *line, size_t count, struct shared *bulk)
{
    struct buffer head = {0};

    request_encode(&(struct request){.op = OP_PING}, &(struct ticket){0}, &head);
    while (count--)
        assert_true(wire_send(line->socket, buffer_bytes(&head), bulk, NULL));
    buffer_free(&head);
}

static enum status await_reply(struct scene *scene, const struct line *line)
{
    struct reply reply = {0};
    struct secret_key key;
    struct ticket ticket;
    zmq_msg_t head;

    while (!wire_receive(line->socket, &head, 1))
        listener_wait(scene->listener, 1);
    assert_true(crypto_reply_key(&line->self, &scene->host.link_key, &line->self.link_key, &key));
    assert_ok(reply_decode(&key, wire_bytes(&head), &ticket, &reply));
    wire_release(&head, 1, 1);

    enum status st = reply_raise(&reply);

    reply_clear(&reply);
    return st;
}

/* Returns how many were refused. The listener itself answers the empty request that follows them,
 * and by then it has taken them all in. */
static size_t queue_up(struct scene *scene, const struct line *line, size_t count,
                       struct shared *bulk)
{
    size_t refused = 0;

    send_pings(line, count, bulk);
    assert_true(wire_send(line->socket, LITERAL(""), NULL, NULL));
    for (enum status st; (st = await_reply(scene, line)) != ST_MALFORMED; refused++) {
        assert_int_equal(st, ST_UNREACHABLE);
        assert_explained("waiting there already");
    }
    return refused;
}

static bool is_from(const struct visit *visit, const struct line *line)
{
    return memcmp(&visit->caller, &line->self.link_key, sizeof visit->caller) == 0;
}

static void each_owner_has_one_turn_in_a_round(void **state)
{
    struct scene *scene = *state;
    struct visit visit;

    for (size_t i = 0; i < GREEDY_LINES; i++)
        assert_int_equal(queue_up(scene, dial_as(scene, 0), WIRE_WINDOW, NULL), 0);
    for (size_t owner = 1; owner <= OWNERS; owner++)
        assert_int_equal(queue_up(scene, dial_as(scene, (uint8_t)owner), 3, NULL), 0);
    for (size_t round = 0; round < 3; round++) {
        size_t turns[LINES_MAX] = {0};

        for (size_t served = 0; served < 1 + OWNERS; served++) {
            assert_true(listener_next(scene->listener, &visit));
            for (size_t i = 0; i < scene->count; i++)
                turns[i] += is_from(&visit, &scene->lines[i]);
        }
        for (size_t i = 0; i < scene->count; i++)
            assert_int_equal(turns[i], 1);
    }
}

static void an_owner_may_have_only_so_many_requests_waiting(void **state)
{
    struct scene *scene = *state;
    size_t refused = 0;
    struct visit visit;

    for (size_t i = 0; i < GREEDY_LINES; i++)
        refused += queue_up(scene, dial_as(scene, 0), 40, NULL);
    assert_int_equal(refused, GREEDY_LINES * 40 - LOBBY_REQUESTS_MAX);
    assert_int_equal(queue_up(scene, dial_as(scene, 1), 40, NULL), 0);
    assert_true(listener_next(scene->listener, &visit) && listener_next(scene->listener, &visit));
    assert_int_equal(queue_up(scene, scene->lines, 3, NULL), 2);
}

static struct shared *one_mib(void)
{
    struct shared *bulk = shared_new(MIB);

    memset(bulk->data, 0, MIB);
    return bulk;
}

static void and_only_so_many_bytes(void **state)
{
    struct shared *bulk = one_mib();

    assert_int_equal(queue_up(*state, dial_as(*state, 0), LOBBY_BYTES_MAX / MIB + 3, bulk), 3);
    assert_int_equal(queue_up(*state, dial_as(*state, 1), 1, bulk), 0);
    shared_release(bulk);
}

/* A few replies fit in the sockets between the two. */
static void replies_that_it_does_not_read_count_too(void **state)
{
    struct scene *scene = *state;
    struct shared *bulk = one_mib();
    struct line *line = dial_as(scene, 0);
    size_t served = 0;
    struct visit visit;

    assert_int_equal(queue_up(scene, line, 100, NULL), 0);
    for (; listener_next(scene->listener, &visit); served++) {
        visit.call.reply.bulk = shared_hold(bulk);
        listener_reply(scene->listener, &visit);
    }
    assert_in_range(served, LOBBY_BYTES_MAX / MIB, LOBBY_BYTES_MAX / MIB + 10);
    for (size_t i = 0; i < 100; i++)
        assert_status(await_reply(scene, line), i < served ? ST_OK : ST_UNREACHABLE);
    assert_int_equal(queue_up(scene, line, 1, bulk), 0);
    shared_release(bulk);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(each_owner_has_one_turn_in_a_round, set_up, tear_down),
        cmocka_unit_test_setup_teardown(an_owner_may_have_only_so_many_requests_waiting, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(and_only_so_many_bytes, set_up, tear_down),
        cmocka_unit_test_setup_teardown(replies_that_it_does_not_read_count_too, set_up, tear_down),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
