/* A network that loses, delays and repeats. As on a real link, calls keep their order on their way
 * out and back. A stray is what an old connection delivers: it is out of order, may come long after
 * its process has ended, and nobody hears its reply. */
#include "tests/sim/sim.h"

#include <stdio.h>

#define SECOND_US INT64_C(1000000)
/* As in proto/link.c. */
#define SILENCE_TIMEOUT_US (30 * SECOND_US)
#define STRAY_DELAY_MAX_US (120 * SECOND_US)
/* No process has reason to run for this long. */
#define HANG_US (6 * 3600 * SECOND_US)

enum {
    LATENCY_US = 2000,
    HEAD_BYTES = 100,
};

struct port {
    struct hub hub;
    struct computer *machine;
    struct process *process;
    struct call_queue done;
    int64_t opened_us;
};

struct line {
    struct partner partner;
    struct port *port;
    struct peer *peer;
    int64_t out_us, back_us; /* When the last request and the last reply arrive. */
};

struct message {
    struct message *next;
    int64_t due_us;
    struct computer *machine;
    struct peer *peer;
    struct line *line; /* NULL for a stray. */
    struct call *asked, copy;
    bool answered;
};

static bool befalls(struct sim *sim, const struct message *message, enum event fault)
{
    bool chosen = sim->per_mille[fault] &&
                  (!sim->unlucky || sim->unlucky == message->copy.request.op) &&
                  sim_draw(sim, 1, 1000) <= sim->per_mille[fault];

    sim->counts[fault] += chosen;
    return chosen;
}

/* Short ones are as likely as long ones. */
static int64_t draw_delay_us(struct sim *sim, int64_t most_us)
{
    return (int64_t)sim_draw(sim, 1, (size_t)most_us >> sim_draw(sim, 0, 12));
}

static void post(struct sim *sim, struct message *message, int64_t due_us)
{
    struct message **link = &sim->messages;

    message->due_us = due_us;
    while (*link && (*link)->due_us <= due_us)
        link = &(*link)->next;
    message->next = *link;
    *link = message;
}

/* Behind what is on the line already. */
static void carry(struct sim *sim, struct message *message, int64_t *last_us, size_t bytes)
{
    int64_t late_us =
        befalls(sim, message, FAULT_LATE) ? draw_delay_us(sim, SILENCE_TIMEOUT_US) : 0;

    *last_us = MAX(*last_us, sim->world->now_us + LATENCY_US + late_us) +
               (int64_t)((double)(HEAD_BYTES + bytes) / message->peer->host->rate * 1e6);
    post(sim, message, *last_us);
}

static struct message *message_new(struct line *line, const struct request *request)
{
    struct message message = {
        .machine = line->port->machine, .peer = line->peer, .copy.request = *request};

    if (request->bulk)
        shared_hold(request->bulk);
    return memory_copy(&message, sizeof message);
}

static void message_free(struct message *message)
{
    call_clear(&message->copy);
    free(message);
}

static void hand_back(struct sim *sim, struct message *message)
{
    struct port *port = message->line->port;

    message->asked->reply = message->copy.reply;
    message->asked->done_us = sim->world->now_us;
    message->copy.reply = (struct reply){0};
    call_queue_push(&port->done, message->asked);
    message->line = NULL;
}

static void cut_off(struct message *message, const char *why)
{
    reply_clear(&message->copy.reply);
    status_explain("%s", why);
    reply_conclude(&message->copy.reply, ST_UNREACHABLE);
}

/* The caller learns of it at once, or by silence. */
static void lose(struct sim *sim, struct message *message)
{
    cut_off(message, "it does not answer");
    message->answered = true;
    post(sim, message, sim->world->now_us + (sim_one_in(sim, 4) ? SILENCE_TIMEOUT_US : LATENCY_US));
}

static void send_stray(struct sim *sim, struct line *line, const struct request *request)
{
    post(sim, message_new(line, request),
         sim->world->now_us + draw_delay_us(sim, STRAY_DELAY_MAX_US));
}

static void submit(struct partner *partner, struct call *call)
{
    struct line *line = (struct line *)partner;
    struct sim *sim = line->port->machine->sim;
    struct message *message = message_new(line, &call->request);

    message->line = line;
    message->asked = call;
    if (message->machine->storage.stopped || peer_is_away(line->peer, message->machine)) {
        lose(sim, message);
        return;
    }
    if (befalls(sim, message, FAULT_REPEATED))
        send_stray(sim, line, &call->request);
    if (befalls(sim, message, FAULT_LOST))
        lose(sim, message);
    else
        carry(sim, message, &line->out_us, shared_bytes(call->request.bulk).size);
}

static void record(struct sim *sim, const struct message *message)
{
    static const char *const names[] = {
        [OP_PING] = "ping",     [OP_SURVEY] = "survey",     [OP_PUT] = "put",
        [OP_GET] = "get",       [OP_DELETE] = "delete",     [OP_PUT_ROOT] = "put root",
        [OP_REVIVE] = "revive", [OP_GET_ROOT] = "get root", [OP_WHEREABOUTS] = "whereabouts",
        [OP_FENCE] = "fence"};
    const struct call *call = &message->copy;
    const struct block_address *address = &call->request.address;
    char block[32] = "";

    if (call->request.op == OP_PUT || call->request.op == OP_GET)
        snprintf(block, sizeof block, " %u-%02x/%u.%u", version_counter(&address->stripe.version),
                 address->stripe.version.bytes[VERSION_BYTES - 1], address->stripe.number,
                 address->position);
    sim->digest = checksum_of(shared_bytes(call->reply.bulk),
                              sim->digest ^ call->request.checksum ^ (uint64_t)message->due_us);
    sim_say(sim, "    %s > %s%s: %s%s, status %d", computer_name(message->machine),
            computer_name(&message->peer->computer), message->line ? "" : " (stray)",
            names[call->request.op], block, call->reply.status);
}

static void answer(struct sim *sim, struct message *message, bool stopped)
{
    struct reply *reply = &message->copy.reply;

    if (reply->status == ST_IO || reply->status == ST_CACHE) /* As the daemon does. */
        cut_off(message, "its shelf is unavailable");
    record(sim, message);
    sim->counts[EVENT_DELETION] += message->copy.request.op == OP_DELETE;
    vouched_note(message->peer, &message->copy);
    message->answered = true;
    if (!message->line)
        message_free(message);
    else if (stopped || befalls(sim, message, FAULT_LOST))
        lose(sim, message);
    else
        carry(sim, message, &message->line->back_us,
              reply->body.size + shared_bytes(reply->bulk).size);
}

/* Puts that are close behind each other make one batch, as in the daemon. */
static size_t take_batch(struct sim *sim, struct message *batch[ACCOUNT_BATCH_MAX])
{
    size_t count = 1;

    for (struct message **link = &sim->messages, *next;
         batch[count - 1]->copy.request.op == OP_PUT && count < ACCOUNT_BATCH_MAX &&
         (next = *link) && next->due_us <= batch[0]->due_us + LATENCY_US;)
        if (next->peer == batch[0]->peer && next->machine == batch[0]->machine && !next->answered) {
            batch[count++] = next;
            *link = next->next;
        } else {
            link = &next->next;
        }
    return count;
}

static void serve(struct sim *sim, struct message *first)
{
    struct peer *peer = first->peer;
    struct host *host = peer->host;
    struct message *batch[ACCOUNT_BATCH_MAX] = {first};
    size_t count = take_batch(sim, batch);
    struct computer *before = seams_enter(&peer->computer);

    for (size_t i = 0; i < count; i++)
        if (host->serve || batch[i]->copy.request.op != OP_PUT)
            (host->serve ? host->serve : host_serve)(host, &batch[i]->copy);
        else
            account_handle(host->account, &host->terms, &batch[i]->copy);
    account_flush(host->account);
    seams_enter(NULL);
    for (size_t i = 0; i < count; i++)
        answer(sim, batch[i], peer->computer.storage.stopped);
    if (peer->computer.storage.stopped) {
        peer_shut_down(peer);
        peer_boot(peer);
    }
    seams_enter(before);
}

void network_deliver_next(struct sim *sim)
{
    struct message *message = sim->messages;
    struct computer *before = seams_enter(NULL);

    sim->messages = message->next;
    if (!message->answered && !peer_is_away(message->peer, message->machine)) {
        serve(sim, message);
    } else if (!message->line) {
        message_free(message);
    } else if (!message->answered) {
        lose(sim, message);
    } else {
        if (message->line->port->process) /* It is waiting for a reply. */
            message->line->port->process->wake_us = sim->world->now_us;
        hand_back(sim, message);
        message_free(message);
    }
    seams_enter(before);
}

int64_t network_next_us(const struct sim *sim)
{
    return sim->messages ? sim->messages->due_us : NEVER_US;
}

bool network_is_calm(const struct sim *sim)
{
    return bytes_are_zero(bytes_at(sim->per_mille, sizeof sim->per_mille));
}

/* Requests that are under way go on, as strays. */
static void close_line(struct partner *partner)
{
    struct line *line = (struct line *)partner;
    struct sim *sim = line->port->machine->sim;

    for (struct message *message = sim->messages; message; message = message->next)
        if (message->line == line) {
            cut_off(message, "the link was closed");
            hand_back(sim, message);
        }
    free(line);
}

static struct partner *connect_peer(struct hub *hub, const struct member *member)
{
    struct port *port = (struct port *)hub;
    struct line line = {{submit, close_line}, port, .peer = port->machine->sim->peers};

    while (!public_key_equal(&line.peer->host->key, &member->card.key))
        line.peer++;
    return memory_copy(&line, sizeof line);
}

static struct call *collect(struct hub *hub, int64_t timeout_ms)
{
    struct port *port = (struct port *)hub;
    struct sim *sim = port->machine->sim;

    if (sim->world->now_us - port->opened_us > HANG_US)
        sim_fail(sim, "a command hangs");
    if (!port->done.count) {
        port->process = sim->running;
        turns_sleep(sim, sim->world->now_us + timeout_ms * 1000);
        port->process = NULL;
    }
    return port->done.count ? call_queue_pop(&port->done) : NULL;
}

static void close_port(struct hub *hub)
{
    free(hub);
}

struct hub *network_hub(struct computer *machine)
{
    struct port port = {{connect_peer, collect, .close = close_port},
                        machine,
                        .opened_us = machine->sim->world->now_us};

    return memory_copy(&port, sizeof port);
}
