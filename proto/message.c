/* Encoding and decoding of requests and replies. */
#include "proto/message.h"

#include "base/memory.h"

/* The index is the code on the wire. A host's own troubles reach the owner as "unavailable". */
static const enum status wire_statuses[] = {
    ST_OK,   ST_UNREACHABLE, ST_MALFORMED, ST_CORRUPT, ST_MISSING,
    ST_FULL, ST_DENIED,      ST_CONFLICT,  ST_STALE,
};

enum {
    WIRE_UNAVAILABLE = 1
};

void mark_write(struct buffer *out, const struct mark *mark)
{
    buffer_u64(out, mark->epoch);
    buffer_u64(out, mark->counter);
}

struct mark mark_read(struct cursor *in)
{
    struct mark mark;

    mark.epoch = cursor_u64(in);
    mark.counter = cursor_u64(in);
    return mark;
}

bool root_set_has(const struct root_set *set, const struct root_id *id)
{
    for (size_t i = 0; i < set->count; i++)
        if (root_id_equal(&set->ids[i], id))
            return true;
    return false;
}

void root_set_add(struct root_set *set, const struct root_id *id)
{
    if (set->count < ROOT_HEADS_MAX && !root_set_has(set, id))
        set->ids[set->count++] = *id;
}

void root_set_write(struct buffer *out, const struct root_set *set)
{
    buffer_varint(out, set->count);
    buffer_add(out, set->ids, set->count * ROOT_ID_BYTES);
}

void root_set_read(struct cursor *in, struct root_set *out)
{
    out->count = cursor_varint(in, ROOT_HEADS_MAX);
    cursor_copy(in, out->ids, out->count * ROOT_ID_BYTES);
}

void request_encode(const struct request *request, const struct ticket *ticket, struct buffer *out)
{
    buffer_u8(out, PROTOCOL_VERSION);
    buffer_add(out, ticket->bytes, TICKET_BYTES);
    buffer_u8(out, (uint8_t)request->op);
    switch (request->op) {
    case OP_PING:
    case OP_PAIR:
    case OP_WHEREABOUTS:
    case OP_DIAL_BACK:
        break;
    case OP_SURVEY:
        mark_write(out, &request->since);
        buffer_varint(out, (uint64_t)request->as_of_ms);
        break;
    case OP_PUT:
        block_address_write(out, &request->address);
        buffer_u8(out, request->flags);
        buffer_u64(out, request->checksum);
        buffer_add(out, &request->tenant, request->flags & PUT_FENCED ? TENANT_BYTES : 0);
        break;
    case OP_FENCE:
        buffer_add(out, &request->tenant, TENANT_BYTES);
        buffer_add(out, &request->address.stripe.version, VERSION_BYTES);
        break;
    case OP_GET:
        block_address_write(out, &request->address);
        buffer_varint(out, request->offset);
        buffer_varint(out, request->length);
        buffer_varint(out, (uint64_t)request->as_of_ms);
        break;
    case OP_DELETE:
    case OP_PUT_ROOT:
        root_set_write(out, &request->roots);
        break;
    case OP_GET_ROOT:
        buffer_add(out, request->root.bytes, ROOT_ID_BYTES);
        break;
    case OP_REVIVE:
        buffer_varint(out, (uint64_t)request->as_of_ms);
        break;
    }
}

static void read_arguments(struct cursor *in, struct request *out)
{
    switch (out->op) {
    case OP_PING:
    case OP_PAIR:
    case OP_WHEREABOUTS:
    case OP_DIAL_BACK:
        break;
    case OP_SURVEY:
        out->since = mark_read(in);
        out->as_of_ms = (int64_t)cursor_varint(in, INT64_MAX);
        break;
    case OP_PUT:
        out->address = block_address_read(in);
        out->flags = cursor_u8(in);
        out->checksum = cursor_u64(in);
        cursor_copy(in, &out->tenant, out->flags & PUT_FENCED ? TENANT_BYTES : 0);
        cursor_require(in, !(out->flags & ~(PUT_RESERVE | PUT_CONDEMN | PUT_FENCED)),
                       "a flag is unknown");
        break;
    case OP_FENCE:
        cursor_copy(in, &out->tenant, TENANT_BYTES);
        cursor_copy(in, &out->address.stripe.version, VERSION_BYTES);
        break;
    case OP_GET:
        out->address = block_address_read(in);
        out->offset = (uint32_t)cursor_varint(in, BLOCK_BYTES_MAX);
        out->length = (uint32_t)cursor_varint(in, BLOCK_BYTES_MAX);
        out->as_of_ms = (int64_t)cursor_varint(in, INT64_MAX);
        break;
    case OP_DELETE:
    case OP_PUT_ROOT:
        root_set_read(in, &out->roots);
        break;
    case OP_GET_ROOT:
        cursor_copy(in, out->root.bytes, ROOT_ID_BYTES);
        break;
    case OP_REVIVE:
        out->as_of_ms = (int64_t)cursor_varint(in, INT64_MAX);
        break;
    default:
        cursor_require(in, false, "the operation is unknown; a newer Kith may know it");
    }
}

enum status request_decode(struct bytes head, struct ticket *ticket, struct request *out)
{
    struct cursor in = cursor_over(head);
    uint8_t version = cursor_u8(&in);

    cursor_copy(&in, ticket->bytes, TICKET_BYTES);
    cursor_require(&in, version == PROTOCOL_VERSION, "the protocol version is unknown");
    out->op = cursor_u8(&in);
    read_arguments(&in, out);
    return cursor_finish(&in);
}

void reply_encode(const struct env *env, const struct secret_key *key, const struct ticket *ticket,
                  const struct reply *reply, struct buffer *out)
{
    struct bytes body = buffer_bytes(&reply->body);
    uint8_t code = WIRE_UNAVAILABLE, tag[TAG_BYTES];
    struct nonce nonce;

    for (size_t i = 0; i < COUNT_OF(wire_statuses); i++)
        if (wire_statuses[i] == reply->status)
            code = (uint8_t)i;
    if (reply->status != ST_OK)
        body.size = MIN(body.size, REPLY_TEXT_MAX);
    out->size = 0;
    buffer_u8(out, PROTOCOL_VERSION);
    buffer_add(out, ticket->bytes, TICKET_BYTES);
    buffer_u8(out, code);
    buffer_sized(out, body);
    env_random(env, nonce.bytes, NONCE_BYTES);
    crypto_tag(key, &nonce, buffer_bytes(out), tag);
    buffer_add(out, nonce.bytes, NONCE_BYTES);
    buffer_add(out, tag, TAG_BYTES);
}

enum status reply_decode(const struct secret_key *key, struct bytes head, struct ticket *ticket,
                         struct reply *out)
{
    struct cursor outer = cursor_over(head);
    struct bytes content = cursor_take(&outer, head.size - MIN(head.size, SEAL_OVERHEAD_BYTES));
    uint8_t tag[TAG_BYTES];
    struct nonce nonce;

    cursor_copy(&outer, nonce.bytes, NONCE_BYTES);
    cursor_copy(&outer, tag, TAG_BYTES);
    if (cursor_finish(&outer) != ST_OK || !crypto_tag_holds(key, &nonce, content, tag))
        return fail(ST_CORRUPT, "a reply is not from the partner that we called");

    struct cursor in = cursor_over(content);

    cursor_version(&in, PROTOCOL_VERSION);
    cursor_copy(&in, ticket->bytes, TICKET_BYTES);

    uint8_t code = cursor_u8(&in);

    out->status = wire_statuses[code < COUNT_OF(wire_statuses) ? code : WIRE_UNAVAILABLE];
    buffer_set(&out->body, cursor_sized(&in, code ? REPLY_TEXT_MAX : FRAME_BYTES_MAX));
    return cursor_finish(&in);
}

enum status request_check_block(const struct request *request)
{
    struct bytes block = shared_bytes(request->bulk);

    if (block.size == 0 || block.size > BLOCK_BYTES_MAX)
        return fail(ST_MALFORMED, "a block has 1 to %d bytes", BLOCK_BYTES_MAX);
    if (request->checksum != block_checksum(&request->address, block))
        return fail(ST_CORRUPT, "the block was damaged on its way");
    return ST_OK;
}

enum status request_check_root(const struct request *request)
{
    size_t size = shared_bytes(request->bulk).size;

    if (size == 0 || size > ROOT_BYTES_MAX)
        return fail(ST_MALFORMED, "a root has 1 to %d bytes", ROOT_BYTES_MAX);
    return ST_OK;
}
