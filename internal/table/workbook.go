package table

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/xuri/excelize/v2"
)

// workbookSource reads one sheet of an .xlsx workbook.
type workbookSource struct {
	file        *excelize.File
	rows        *excelize.Rows
	maxRowBytes int
	line        int
}

func (r *Reader) openWorkbook(input io.Reader, layout Layout) (err error) {
	s := &workbookSource{maxRowBytes: layout.MaxRowBytes}
	defer func() {
		if err != nil {
			err = errors.Join(err, s.close())
		}
	}()
	defer survive(&err)
	packed, err := readPacked(input, layout.MaxWorkbookBytes)
	if err != nil {
		return err
	}
	s.file, err = excelize.OpenReader(bytes.NewReader(packed), excelize.Options{UnzipSizeLimit: layout.MaxWorkbookBytes})
	if err != nil {
		return damaged(err)
	}
	sheet, found, err := s.findSheet(layout)
	if err != nil {
		return err
	}
	if err := s.start(sheet); err != nil {
		return err
	}
	for s.line < found.line {
		if _, _, err := s.next(); err != nil {
			return err
		}
	}
	properties, err := s.file.GetWorkbookProps()
	if err != nil {
		return damaged(err)
	}
	r.source, r.header, r.workbook = s, found, true
	r.from1904 = properties.Date1904 != nil && *properties.Date1904
	return nil
}

// readPacked reads a workbook's bytes, if it will unpack within the limit.
func readPacked(input io.Reader, maxBytes int64) ([]byte, error) {
	tooLarge := fmt.Errorf("the workbook unpacks to more than the limit of %d bytes: save the sheet as CSV, which has no limit", maxBytes)
	packed, err := io.ReadAll(io.LimitReader(input, maxBytes+1))
	if err != nil {
		return nil, err
	}
	if int64(len(packed)) > maxBytes {
		return nil, tooLarge
	}
	archive, err := zip.NewReader(bytes.NewReader(packed), int64(len(packed)))
	if err != nil {
		return nil, damaged(err)
	}
	room := uint64(maxBytes)
	for _, part := range archive.File {
		if part.UncompressedSize64 > room {
			return nil, tooLarge
		}
		room -= part.UncompressedSize64
	}
	return packed, nil
}

// findSheet finds the visible sheet whose header fits best. A tie is an error.
func (s *workbookSource) findSheet(layout Layout) (sheet string, best header, err error) {
	sheets := s.file.GetSheetList()
	if len(sheets) == 0 {
		return "", best, damaged(errors.New("it has no sheets"))
	}
	best.columns = layout.Columns
	rival := ""
	for _, name := range sheets {
		if visible, _ := s.file.GetSheetVisible(name); !visible || s.start(name) != nil {
			continue
		}
		search := newHeaderSearch(layout, func(cell string) bool { return isSerial(cell) || looksLikeDate(cell) })
		for s.line < maxTitleRows {
			cells, line, err := s.next()
			if errors.Is(err, io.EOF) {
				break
			} else if err != nil {
				return "", best, fmt.Errorf("sheet %s, line %d: %w", Quote(name), line, err)
			}
			search.offer(cells, line)
		}
		if search.best.known > best.known {
			sheet, best, rival = name, search.best, ""
		} else if search.best.known == best.known && search.best.check() == nil {
			rival = name
		}
	}
	if rival != "" {
		return "", best, fmt.Errorf("sheets %s and %s both hold such a table: hide one, or save the one to read as CSV", Quote(sheet), Quote(rival))
	}
	return sheet, best, best.check()
}

func (s *workbookSource) start(sheet string) (err error) {
	if s.rows != nil {
		_ = s.rows.Close() // it was only read
	}
	s.line = 0
	s.rows, err = s.file.Rows(sheet)
	return err
}

func (s *workbookSource) next() (cells []string, line int, err error) {
	defer survive(&err)
	s.line++
	if s.line > excelize.TotalRows+1 {
		return nil, s.line, damaged(excelize.ErrMaxRows)
	}
	if !s.rows.Next() {
		if err := s.rows.Error(); err != nil {
			return nil, s.line, damaged(err)
		}
		return nil, s.line, io.EOF
	}
	// Stored values, since a cell's format may hide decimals or seconds.
	if cells, err = s.rows.Columns(excelize.Options{RawCellValue: true}); err != nil {
		return nil, s.line, damaged(err)
	}
	size := 0
	for _, cell := range cells {
		size += len(cell)
	}
	if size > s.maxRowBytes {
		return nil, s.line, fmt.Errorf("the row is longer than the limit of %d bytes: shorten its text", s.maxRowBytes)
	}
	return cells, s.line, nil
}

func (s *workbookSource) close() (err error) {
	if s.rows != nil {
		err = s.rows.Close()
	}
	if s.file != nil {
		err = errors.Join(err, s.file.Close())
	}
	return err
}

func damaged(cause error) error {
	return fmt.Errorf("this is not a readable .xlsx workbook (%w): unpack it if it is a zip file, or save it again as .xlsx or CSV", cause)
}

// survive turns a panic of the workbook library over a damaged file into an error.
func survive(err *error) {
	if cause := recover(); cause != nil {
		*err = damaged(fmt.Errorf("%v", cause))
	}
}
