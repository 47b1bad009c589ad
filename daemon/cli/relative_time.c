#include "daemon/cli/relative_time.h"

#include "http/forms/datetime.h"
#include "http/forms/duration.h"
#include "http/json/utf8.h"

static bool take_start(struct slice *text, struct slice word)
{
    bool found =
        text->size >= word.size && slice_equal_nocase((struct slice){text->data, word.size}, word);
    *text = found ? utf8_trim(slice_from(*text, word.size)) : *text;
    return found;
}

static bool take_end(struct slice *text, struct slice word)
{
    size_t rest = text->size - word.size;
    bool found = text->size >= word.size && slice_equal_nocase(slice_from(*text, rest), word);
    *text = found ? utf8_trim((struct slice){text->data, rest}) : *text;
    return found;
}

/* A page or an editor may have turned the hyphen into a minus sign or a dash. */
static bool take_minus(struct slice *text)
{
    return take_start(text, SLICE("-")) || take_start(text, SLICE("\xe2\x88\x92")) ||
           take_start(text, SLICE("\xe2\x80\x93")) || take_start(text, SLICE("\xe2\x80\x94"));
}

bool relative_time_parse(struct slice text, int64_t *offset_ms, const char **problem)
{
    text = utf8_trim(text);
    bool has_now = take_start(&text, SLICE("now"));
    bool back = take_minus(&text) || (!has_now && take_end(&text, SLICE("ago")));
    bool ahead =
        !back &&
        (take_start(&text, SLICE("+")) ||
         (!has_now && (take_start(&text, SLICE("in ")) || take_end(&text, SLICE("from now")))));
    *offset_ms = 0;
    *problem = NULL;
    if (back || ahead) {
        *problem = duration_parse(text, offset_ms);
        *offset_ms = back ? -*offset_ms : *offset_ms;
        return true;
    }
    int64_t ms;
    if (text.size > 0 && (has_now || (datetime_parse(text, &ms) != NULL &&
                                      memchr(text.data, ':', text.size) == NULL &&
                                      duration_parse(text, &ms) == NULL))) {
        *problem = "give a sign, as in -1h for an hour ago or +1h for an hour from now";
    }
    return has_now || *problem != NULL;
}
