/* Calls in memory: their queues, what they own, and how a status becomes a reply and back. */
#include "proto/message.h"

void call_queue_push(struct call_queue *queue, struct call *call)
{
    call->next = NULL;
    *(queue->count++ ? &queue->last->next : &queue->first) = call;
    queue->last = call;
}

struct call *call_queue_pop(struct call_queue *queue)
{
    struct call *call = queue->first;

    if (call) {
        queue->first = call->next;
        queue->count--;
    }
    return call;
}

void call_queue_move(struct call_queue *from, struct call_queue *to)
{
    for (struct call *call; (call = call_queue_pop(from));)
        call_queue_push(to, call);
}

void call_queue_fail(struct call_queue *from, enum status status, struct call_queue *to)
{
    for (struct call *call = from->first; call; call = call->next)
        reply_conclude(&call->reply, status);
    call_queue_move(from, to);
}

void call_clear(struct call *call)
{
    shared_release(call->request.bulk);
    call->request.bulk = NULL;
    reply_clear(&call->reply);
}

void reply_clear(struct reply *reply)
{
    buffer_free(&reply->body);
    shared_release(reply->bulk);
    *reply = (struct reply){0};
}

void reply_conclude(struct reply *reply, enum status status)
{
    if (status == ST_OK)
        return;
    reply_clear(reply);
    reply->status = status;
    buffer_add_text(&reply->body, status_text());
}

enum status reply_raise(const struct reply *reply)
{
    if (reply->status == ST_OK)
        return ST_OK;
    return fail(reply->status, "%.*s", (int)reply->body.size,
                reply->body.size ? (const char *)reply->body.data : "");
}
