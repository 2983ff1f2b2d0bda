/* An append-only file of checksummed records, one for each stripe. */
#include "store/disk/journal.h"

#include "base/file.h"
#include "base/memory.h"

#define JOURNALS_FOLDER HOME_CACHE "/journals"
#define RECORD_BYTES_MAX (64 * MIB)

enum {
    JOURNAL_FORMAT = 1,
    RECORD_HEADING_BYTES = 1 + 4 + 8,
};

void journal_add(struct journal *journal, struct bytes entries)
{
    const struct home *home = journal->home;
    struct buffer record = {0};
    enum status st = ST_OK;

    if (journal->broken)
        return;
    buffer_u8(&record, JOURNAL_FORMAT);
    buffer_u32(&record, (uint32_t)entries.size);
    buffer_u64(&record, checksum_of(entries, 0));
    buffer_add_bytes(&record, entries);
    if (!journal->claim.held)
        st = claim_take(home, JOURNALS_FOLDER, &journal->claim);
    if (st == ST_OK)
        st = file_write_at(home->env, journal->claim.fd, buffer_bytes(&record), journal->size,
                           "the journal");
    journal->size += record.size;
    journal->broken = st != ST_OK;
    if (journal->broken)
        env_note(home->env, NOTE_WARNING, "if this run is interrupted, it will start over: %s",
                 status_text());
    buffer_free(&record);
}

/* False at the end, which a power cut may have torn. */
static bool read_record(int fd, uint64_t *offset, struct buffer *entries)
{
    uint8_t heading[RECORD_HEADING_BYTES];

    if (file_read_at(fd, heading, sizeof heading, *offset) != sizeof heading)
        return false;

    struct cursor in = cursor_over(bytes_at(heading, sizeof heading));

    cursor_version(&in, JOURNAL_FORMAT);

    uint32_t size = cursor_u32(&in);
    uint64_t checksum = cursor_u64(&in);

    entries->size = 0;
    if (in.fault || size > RECORD_BYTES_MAX ||
        file_read_at(fd, buffer_extend(entries, size), size, *offset + sizeof heading) != size)
        return false;
    *offset += sizeof heading + size;
    return checksum == checksum_of(buffer_bytes(entries), 0);
}

struct inheritance {
    struct journal *journal;
    entry_visitor *visit;
    void *context;
};

static enum status inherit(void *context, int fd)
{
    struct inheritance *inheritance = context;
    struct buffer entries = {0};
    enum status st = ST_OK;

    for (uint64_t offset = 0; st == ST_OK && read_record(fd, &offset, &entries);) {
        journal_add(inheritance->journal, buffer_bytes(&entries));
        for (struct cursor in = cursor_over(buffer_bytes(&entries));
             st == ST_OK && cursor_more(&in);) {
            struct entry entry;

            entry_read(&in, &entry);
            if (!in.fault)
                st = inheritance->visit(inheritance->context, &entry);
        }
    }
    buffer_free(&entries);
    return st;
}

enum status journal_inherit(struct journal *journal, entry_visitor *visit, void *context)
{
    struct inheritance inheritance = {journal, visit, context};
    struct strings live = {0};
    enum status st = claims_survey(journal->home, JOURNALS_FOLDER, &journal->claim, &live,
                                   visit ? inherit : NULL, &inheritance);

    strings_free(&live);
    return st;
}

void journal_close(struct journal *journal, bool keep)
{
    claim_release(&journal->claim, keep);
    journal->size = 0;
}
