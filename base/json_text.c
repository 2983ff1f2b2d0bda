/* Jansson takes only UTF-8, so other bytes are replaced first. */
#include "base/json_text.h"

#include "base/text.h"

json_t *json_of_text(const char *text)
{
    struct buffer repaired = {0};

    text_repair(bytes_of_text(text), &repaired);

    json_t *string = json_string(buffer_text(&repaired));

    buffer_free(&repaired);
    return string;
}
