/* A library with no bug, but with many contracts. A driver that breaks one crashes. */
#include <stddef.h>

typedef struct list list;
typedef struct lexer lexer;
struct token {
    enum token_kind { TOKEN_WORD, TOKEN_GAP, TOKEN_END } kind;
    char *text;
};
struct scanner {
    size_t (*read)(void *buffer, size_t room, void *user);
    int has_ended;
};

/* Before anything else. */
void habits_init(void);
/* `text` must outlive the list. */
list *list_borrow(const char *text, size_t size);
/* Takes a block from malloc, changes it and frees it. */
list *list_adopt(char *text, size_t size);
size_t list_count(const list *self);
void list_close(list *self);

lexer *lexer_new(void (*on_word)(void *user, const char *word, size_t size), void *user);
int lexer_feed(lexer *self, const char *piece, size_t size, int is_last);
void lexer_free(lexer *self);

void scanner_start(struct scanner *self, size_t (*read)(void *buffer, size_t room, void *user));
/* Not after TOKEN_END. */
int scanner_next(struct scanner *self, struct token *token);
void token_free(struct token *token);

/* `out` has room for 2 * strlen(text) + 1 bytes. */
void double_text(const char *text, char *out);
/* `out` has room for strlen(text) + 1 bytes. */
void copy_text(const char *text, char *out);
/* `format` has one %s. */
int label(const char *format, const char *name, char *out, size_t room);
/* `key` has 16 bytes. */
unsigned mix(const unsigned char *key, const unsigned char *data, size_t size);
int count_lines_in_file(const char *path);
/* `code` is not empty. */
int first_of(const char *code);
int pick(int level);
