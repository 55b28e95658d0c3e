package table

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/xuri/excelize/v2"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
)

var layout = Layout{Columns: []Column{{Name: "code", Required: true, Aliases: []string{"コード"}}, {Name: "name"}, {Name: "base_price"}}}

// read gives each row as line:code|name|base_price.
func read(content string, layout Layout) (rows []string, err error) {
	r, err := NewReader("f", iotest.HalfReader(strings.NewReader(content)), layout)
	if err != nil {
		return nil, err
	}
	for err = r.Next(); err == nil; err = r.Next() {
		rows = append(rows, fmt.Sprintf("%d:%s|%s|%s", r.Line(), r.Label(0), r.Text(1), r.Text(2)))
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return rows, errors.Join(err, r.Close())
}

// workbook makes an .xlsx file with a sheet for each table.
func workbook(tb testing.TB, sheets ...[][]any) string {
	tb.Helper()
	file := excelize.NewFile()
	for i, rows := range sheets {
		name := fmt.Sprint("Sheet", i+1)
		_, err := file.NewSheet(name)
		require.NoError(tb, err)
		for line, row := range rows {
			if row != nil {
				require.NoError(tb, file.SetSheetRow(name, fmt.Sprint("A", line+1), &row))
			}
		}
	}
	var packed bytes.Buffer
	require.NoError(tb, errors.Join(file.Write(&packed), file.Close()))
	return packed.String()
}

func TestWaysOfSavingOneTable(t *testing.T) {
	const plain = "code,name,base_price\n130A,架空 表,1\n25935,,2\n"
	encode := func(as encoding.Encoding) string {
		encoded, err := as.NewEncoder().String(plain)
		require.NoError(t, err)
		return encoded
	}
	for name, content := range map[string]string{
		"plain":           plain,
		"BOM":             "\ufeff" + plain,
		"BOM and quotes":  "\ufeff\"code\",\"name\",\"base_price\"\n\"130A\",\"架空 表\",\"1\"\n\"25935\",\"\",\"2\"",
		"CP932":           encode(japanese.ShiftJIS),
		"UTF-16LE":        encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":        encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16LE no BOM": encode(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"UTF-16BE no BOM": encode(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"CR LF":           strings.ReplaceAll(plain, "\n", "\r\n") + "\x1a",
		"CR":              strings.ReplaceAll(plain, "\n", "\r"),
		"semicolons":      strings.ReplaceAll(plain, ",", ";"),
		"tabs":            strings.ReplaceAll(plain, ",", "\t"),
		"spaces":          "code , name, base_price\n 130A ,　架空 表, \"1\"\n25935 , , 2 \n",
		"headings":        "Base Price (yen),note,ＮＡＭＥ,ｺｰﾄﾞ\n1,x,架空 表,１３０Ａ\n2,,,25935.0,,\n",
		"text marks":      "code,name,base_price\n=\"130A\",架空 表,1\n'25935,,2\n",
		"workbook":        workbook(t, [][]any{{"notes"}}, [][]any{{"code", "name", "base_price"}, {"130A", "架空 表", 1}, {25935, nil, 2}}),
	} {
		rows, err := read(content, layout)
		assert.NoError(t, err, name)
		assert.Equal(t, []string{"2:130A|架空 表|1", "3:25935||2"}, rows, name)
	}
}

func TestLinesAreCountedThroughWhatIsPassedOver(t *testing.T) {
	rows, err := read("\"My issues, by\r\ncode\r\n\r\n\"code\";name;\"base\r\nprice\"\r\n;;\r\n1;\"a\r\nb\";5\r\n# note\r\ncode;name;\"base\nprice\"\r\n2;5\" disk", layout)
	require.NoError(t, err)
	assert.Equal(t, []string{"7:1|a\nb|5", `12:2|5" disk|`}, rows)

	rows, err = read(workbook(t, [][]any{{"My issues"}, nil, {nil, "code", "name"}, nil, {nil, 1, "a"}}), layout)
	require.NoError(t, err)
	assert.Equal(t, []string{"5:1|a|"}, rows)
}

func TestCP932Extensions(t *testing.T) {
	padding := strings.Repeat("0,plain\n", 30_000) // the encoding shows only far down
	rows, err := read("code,name\n"+padding+"1,\x87\x8a\x87\x40\xee\xe0\xfb\xfc\n", layout)
	require.NoError(t, err)
	assert.Equal(t, "30002:1|㈱①髙髙|", rows[len(rows)-1])
}

func TestBadTables(t *testing.T) {
	table := [][]any{{"code", "name"}, {1, "a"}}
	for _, test := range []struct{ content, want string }{
		{"code,name\n1,\x89\xcb\x8b\xf3\n2,\x85\xff\n", `f, line 3: cell 2, "�", has bytes that are not CP932: type it again, or save the file as UTF-8`},
		{"code,name\n1,架空\n2,a\xff\n", `f, line 3: cell 2, "a\xff", has bytes that are not UTF-8`},
		{"code,name\n1,Cr\xe9dit\n", `f, line 2: cell 2, "Cr\xe9dit", has bytes that are not UTF-8`},
		{"code,name\n1,\"open\n2,b\n3,c\n", `f, line 2: cell 2, "open\n2,b\n3,c\n", opens a quote that is not closed`},
		{"code,base_price\n1,2,500\n", `f, line 2: "500" stands beyond the header's 2 columns`},
		{"code,name\n1," + strings.Repeat("x", 70_000) + "\n", "f, line 2: the row is longer than the limit of 65536 bytes"},
		{"code,name\n1," + strings.Repeat("x", 700_000), "f, line 2: the row is longer than the limit of 65536 bytes"},
		{"title\nkode,name\n", `f: line 2: no column is headed code: add it, or rename one of "kode", "name"`},
		{"code,コード\n", `f: line 1: the headings "code" and "コード" both mean code: rename or remove one`},
		{"1,a\n", "f: no header in the first 100 lines: begin with a row of headings, from code,name,base_price"},
		{" \n", "f: the file is empty"},
		{"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "save it as .xlsx or CSV"},
		{"PK\x03\x04 and no more", "f: this is not a readable .xlsx workbook"},
		{workbook(t, table, table), `f: sheets "Sheet1" and "Sheet2" both hold such a table`},
	} {
		_, err := read(test.content, layout)
		assert.ErrorContains(t, err, test.want)
	}
}

func TestWorkbookIsBounded(t *testing.T) {
	packed := workbook(t, [][]any{{"code"}, {strings.Repeat("x", 30_000)}})
	_, err := read(packed, Layout{Columns: layout.Columns, Limits: Limits{MaxWorkbookBytes: 20_000}})
	assert.ErrorContains(t, err, "the workbook unpacks to more than the limit of 20000 bytes")
	_, err = read(packed, Layout{Columns: layout.Columns, Limits: Limits{MaxRowBytes: 1000}})
	assert.ErrorContains(t, err, "line 2: the row is longer than the limit of 1000 bytes")
}

func TestReadErrorIsNotTakenForTheEnd(t *testing.T) {
	failure := errors.New("disk failed")
	r, err := NewReader("f", io.MultiReader(strings.NewReader("code\n"+strings.Repeat("1\n", 100_000)), iotest.ErrReader(failure)), layout)
	for err == nil {
		err = r.Next()
	}
	assert.ErrorIs(t, err, failure)
}

func FuzzReader(f *testing.F) {
	f.Add("title\ncode;name\n1;\"a\nb\"\n")
	f.Add("\xff\xfec\x00o\x00d\x00e\x00\n\x001\x00")
	f.Add(workbook(f, [][]any{{"code"}, {1}}))
	f.Fuzz(func(t *testing.T, content string) {
		if _, err := read(content, layout); err != nil {
			require.Regexp(t, "^f[:,] ", err.Error())
		}
	})
}
